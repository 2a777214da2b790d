import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseLanRule, parsePolicyRule, parsePort } from "../../src/config/schema/network_rules.ts";
import { formatPolicyRule, formatPort } from "../../src/config/schema/network_text.ts";
import { ruleset } from "../../src/network/rules/ruleset.ts";
import { forAll } from "../support.ts";

Deno.test("lan-access grammar", () => {
  const read = (text) => {
    const { to, protocol = "any", port = "all" } = parseLanRule(text);
    return `${to.text ?? to} ${protocol} ${port}`;
  };
  const meanings = {
    "*": "anywhere any all",
    "192.168.1.5": "192.168.1.5 any all",
    "192.168.1.5:80": "192.168.1.5 tcp 80",
    "192.168.1.5:*": "192.168.1.5 any all",
    "udp://192.168.1.77/24:53": "192.168.1.0/24 udp 53",
    "tcp://10.0.0.0/8": "10.0.0.0/8 tcp all",
    "*://${alca:HOST_IP}:8080": "host any 8080",
    "FD00:0::1": "fd00::1 any all",
    "[fd00::/8]:22": "fd00::/8 tcp 22",
    "[::ffff:10.0.0.1]:1": "10.0.0.1 tcp 1",
  };
  for (const [text, meaning] of Object.entries(meanings)) assert.equal(read(text), meaning);
  for (
    const text of [
      "",
      "nas.local",
      "10.1",
      "010.0.0.1",
      "10.0.0.1:0",
      "10.0.0.1:65536",
      "10.0.0.0/33",
      "http://10.0.0.1",
      "*:80",
      "fe80::1%eth0",
    ]
  ) {
    assert.throws(() => parseLanRule(text), undefined, text);
  }
});

const pieces = [
  "tcp://",
  "*://",
  "10.0.0.1",
  "fd00::",
  "[",
  "]",
  ":",
  "/",
  "8",
  "80",
  "*",
  "${sandbox:HOST_IP}",
  "\n",
  ";",
  " ",
  "}",
  '"',
  "#",
  "accept",
];
const hostile = fc.array(fc.constantFrom(...pieces), { maxLength: 5 }).map((parts) =>
  parts.join("")
);

Deno.test("whatever a rule's text, only addresses and numbers reach nft", () => {
  const lines = (lanAccess) =>
    ruleset({ lanAccess, deny: [], ports: [] }, { host: "10.0.2.2", resolvers: [], aliases: [] }, {
      onLink: [],
      resolvers: [],
    }).split("\n");
  const usual = lines([]);
  let accepted = 0;
  forAll(
    fc.property(hostile, (text) => {
      try {
        parseLanRule(text);
      } catch {
        return;
      }
      accepted++;
      for (const line of lines([text]).filter((it) => !usual.includes(it))) {
        assert.match(
          line,
          /^ {4}ip6? daddr [\da-f.:/]+ (meta l4proto (tcp|udp) |(tcp|udp|meta l4proto \{ tcp, udp \} th) dport \d+ )?accept$/,
        );
      }
    }),
    5000,
  );
  assert.ok(accepted > 100);
});

Deno.test("ports and policy rules survive being written and read again", () => {
  const number = fc.integer({ min: 1, max: 65535 });
  const address = fc.oneof(fc.ipV4(), fc.ipV6().map((it) => `[${it}]`));
  forAll(
    fc.property(
      address,
      number,
      number,
      fc.constantFrom("", "/udp"),
      (ip, outer, inner, protocol) => {
        const port = parsePort(`${ip}:${outer}:${inner}${protocol}`);
        assert.deepEqual([port["host-port"], port.port, parsePort(formatPort(port))], [
          outer,
          inner,
          port,
        ]);
      },
    ),
  );
  forAll(
    fc.property(
      fc.oneof(
        address,
        fc.domain().map((it) => `*.${it}`.slice(-200).replace(/^\./, "")),
      ),
      number,
      (host, port) => {
        const rule = parsePolicyRule(`${host}:${port}`);
        assert.deepEqual([rule.port, parsePolicyRule(formatPolicyRule(rule))], [port, rule]);
      },
    ),
  );
});
