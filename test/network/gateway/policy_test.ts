import assert from "node:assert/strict";
import * as fc from "fast-check";
import { covers, parseRange, parseRanges } from "../../../lib/address.ts";
import { parsePolicyRule } from "../../../src/config/schema/network_rules.ts";
import { Policy } from "../../../src/network/gateway/policy.ts";
import { RuleIndex } from "../../../src/network/gateway/rule_index.ts";
import { Proxies } from "../../../src/network/gateway/proxy.ts";
import { closedRanges } from "../../../src/network/rules/ruleset.ts";
import { forAll } from "../../support.ts";

const labelled = (texts, name) =>
  texts.map((text, at) => ({ ...parsePolicyRule(text), label: `${name}[${at}]` }));
const CLOSED = closedRanges({ onLink: parseRanges(["198.51.100.0/24"]) });

function verdict(
  { allow = [], deny = [], lanAccess = [], mode = "filter", fallback = "deny" },
  to,
  resolved = [],
  claimed = [],
) {
  const rules = {
    mode,
    fallback,
    allow: labelled(allow, "allow"),
    deny: labelled(deny, "deny"),
    lanAccess,
  };
  const { host, port } = parsePolicyRule(to);
  const { action, rule } = new Policy(rules, (range) => CLOSED.some((it) => covers(it, range)))
    .onConnection({ address: parseRange(host), port, resolved, claimed });
  return `${action} ${rule}`;
}

Deno.test("who decides a connection", () => {
  const [web, lan] = ["203.0.113.1:443", "10.0.0.1:443"];
  const rows = [
    [[{ allow: ["a.test"] }, web, ["a.test"]], "allow allow[0]"],
    [[{ allow: ["a.test"] }, web, [], ["a.test"]], "deny default"],
    [[{ allow: ["a.test"] }, web, ["a.test"], ["b.test"]], "deny default"],
    [[{ allow: ["a.test"] }, web, ["a.test"], ["203.0.113.1"]], "allow allow[0]"],
    [[{ allow: ["a.test"] }, web, ["a.test"], ["203.0.113.2"]], "deny default"],
    [[{ allow: ["203.0.113.0/24"] }, web, [], ["b.test"]], "deny default"],
    [[{ allow: ["*.test"], deny: ["203.0.113.1"] }, web, ["a.test"]], "deny deny[0]"],
    [
      [{ allow: ["*.test"], deny: ["b.test:443"] }, web, ["b.test", "a.test"], ["a.test"]],
      "allow allow[0]",
    ],
    [
      [{ allow: ["*.test"], deny: ["b.test:443"] }, web, ["b.test", "a.test"], ["b.test"]],
      "deny deny[0]",
    ],
    [[{ fallback: "allow", deny: ["b.test:443"] }, web, ["b.test"]], "deny deny[0]"],
    [[{ allow: ["[2001:db8::/32]:443"] }, "[2001:db8::1]:443"], "allow allow[0]"],
    [[{ mode: "audit" }, web], "allow default"],
    [[{ mode: "audit", deny: ["*:443"] }, web], "deny deny[0]"],
    [[{ mode: "audit" }, "198.51.100.9:443"], "deny lan"],
    [[{ mode: "audit" }, "[::ffff:127.0.0.1]:443"], "deny lan"],
    [[{ mode: "audit" }, "0.0.0.0:443"], "deny lan"],
    [[{ allow: ["a.test", "*", "0.0.0.0/0"] }, lan, ["a.test"]], "deny lan"],
    [[{ allow: ["10.0.0.0/8"] }, lan], "allow allow[0]"],
    [
      [{ allow: ["a.test"], lanAccess: ["10.0.0.1:443"] }, lan, ["a.test"], ["a.test"]],
      "allow lan-access[0]",
    ],
    [[{ lanAccess: ["udp://10.0.0.1"] }, lan], "deny lan"],
    [[{ lanAccess: ["*"], deny: ["10.0.0.1"] }, lan], "deny deny[0]"],
    [[{ allow: ["169.254.0.0/16"], lanAccess: ["169.254.0.0/16"] }, "169.254.1.2:80"], "deny lan"],
  ];
  for (const [args, expected] of rows) {
    assert.equal(verdict(...args), expected, JSON.stringify(args));
  }
});

Deno.test("the index finds what a walk through the rules would", () => {
  const name = (...labels) =>
    fc.array(fc.constantFrom(...labels), { minLength: 1, maxLength: 3 }).map((it) => it.join("."));
  const address = fc.tuple(fc.nat(3), fc.nat(3)).map(([a, b]) => `10.${a * 64}.0.${b}`);
  const cidr = fc.tuple(address, fc.constantFrom(0, 9, 10, 31, 32)).map((it) => it.join("/"));
  const rules = fc.array(fc.oneof(name("a", "b", "ab", "*", "a*", "*b"), cidr), { maxLength: 8 });
  forAll(
    fc.property(rules, name("a", "b", "ab"), address, (texts, host, ip) => {
      const all = labelled(texts, "");
      const index = new RuleIndex(all);
      const byName = all.find((rule) =>
        new RegExp(`^${rule.host.replaceAll(".", "\\.").replaceAll("*", ".*")}$`).test(host)
      );
      const byAddress = all.find((rule) =>
        rule.host === "*" || parseRange(rule.host) && covers(parseRange(rule.host), parseRange(ip))
      );
      assert.equal(index.forName(host, () => true)?.label, byName?.label);
      assert.equal(index.forAddress(parseRange(ip), () => true)?.label, byAddress?.label);
    }),
    2000,
  );
});

Deno.test("which proxy a connection goes through", () => {
  const proxies = new Proxies({
    HTTPS_PROXY: "proxy.test:1",
    NO_PROXY: "a.test, .b.test,c.test:8080,203.0.113.0/24",
  });
  const direct = [["a.test"], ["x.a.test"], ["b.test"], ["c.test", 8080], ["203.0.113.5"]];
  const proxied = [["xa.test"], ["c.test", 443], ["198.51.100.1"]];
  assert.deepEqual(
    [...direct, ...proxied].filter(([host, port]) => proxies.choose([host], port, false)),
    proxied,
  );
  const users = (env) =>
    [true, false].map((isHttp) => {
      const token = new Proxies(env).choose(["a.test"], 80, isHttp)?.token;
      return token && atob(token);
    });
  assert.deepEqual(users({ HTTPS_PROXY: "s:1@p", http_proxy: "p:2@p" }), ["p:2", "s:1"]);
  assert.deepEqual(users({ HTTP_PROXY: "p:2@p" }), ["p:2", undefined]);
  assert.deepEqual(users({ ALL_PROXY: "http://a:3@p" }), ["a:3", "a:3"]);
  assert.deepEqual(users({ ALL_PROXY: "socks5://a:3@p" }), [undefined, undefined]);
  assert.throws(() => users({ HTTPS_PROXY: "socks5://p" }), /HTTPS_PROXY is not an http/);
});
