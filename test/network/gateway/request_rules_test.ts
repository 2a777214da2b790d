import assert from "node:assert/strict";
import * as fc from "fast-check";
import { isAmbiguous, matchesPath, mayMatchPath, normalPath } from "../../../lib/url_path.ts";
import { parsePolicyRule } from "../../../src/config/schema/network_rules.ts";
import { formatPolicyRule, ruleForRequest } from "../../../src/config/schema/network_text.ts";
import { presetRules } from "../../../src/config/tables/presets.ts";
import { Policy } from "../../../src/network/gateway/policy.ts";
import { forAll } from "../../support.ts";

const PIECES = [
  "/",
  "//",
  "..",
  ".",
  "%2e",
  "%2E",
  "%2f",
  "%252e",
  "%5c",
  "\\",
  ";",
  "a",
  "A",
  "%61",
  "*",
  "b",
];
const paths = fc.array(fc.constantFrom(...PIECES), { maxLength: 10 }).map((it) =>
  `/${it.join("")}`
);

function policy(allow, deny = []) {
  const labelled = (all) =>
    all.map((it) => ({ ...typeof it === "string" ? parsePolicyRule(it) : it, label: "rule" }));
  return new Policy({
    mode: "filter",
    fallback: "deny",
    allow: labelled(allow),
    deny: labelled(deny),
    lanAccess: [],
  }, () => false);
}

const allows = (rules, line) => {
  const [, method, host, path] = /^(\w+) ([^/]+)(.*)/.exec(line);
  return rules.onRequest(host, 443, { method, path: normalPath(path) }).action === "allow";
};

Deno.test("rules by method and path have one written form", () => {
  const forms = {
    "get API.test/repos/acme/*": "GET api.test/repos/acme/*",
    "POST api.test:8443": "POST api.test:8443/*",
    "api.test/a/../b//c": "* api.test/b/c",
    "GET [2001:db8::1]:80/a": "GET [2001:db8::1]:80/a",
    "GET 203.0.113.1/8": "GET 203.0.113.1/8",
    "203.0.113.0/24": "203.0.113.0/24",
    "2001:db8::/32": "2001:db8::/32",
  };
  for (const [text, form] of Object.entries(forms)) {
    assert.equal(formatPolicyRule(parsePolicyRule(text)), form);
    assert.deepEqual(parsePolicyRule(form), parsePolicyRule(text));
  }
  const slips = {
    "FETCH api.test/a": /method must be/,
    "GET,POST api.test/a": /method must be/,
    "GET https://api.test/a": /no scheme/,
    "GET api.test/a?b=1": /leave out the \?/,
    "GET api.test/a b": /no space/,
    "GET /a": /expected a name/,
    "10.0.0.0/33": /expected a name/,
    [`GET api.test/${"a".repeat(2000)}`]: /longer than/,
  };
  for (const [text, why] of Object.entries(slips)) {
    assert.throws(() => parsePolicyRule(text), why, text);
  }
});

Deno.test("a request is judged as a server may read it", () => {
  const rules = policy(["GET api.test/repos/acme/*", "www.test"], [
    "DELETE www.test/admin",
    "www.test/keys/*",
  ]);
  const allowed = [
    "GET api.test/repos/acme/a",
    "HEAD api.test/x/..//repos/%61cme/a",
    "DELETE www.test/admins",
  ];
  const refused = [
    "POST api.test/repos/acme/a",
    "GET api.test/repos/acme/%2e%2e/other",
    "GET api.test/repos/ACME/a",
    "GET api.test/repos/acme-evil/a",
    "DELETE www.test/Admin/",
    "DELETE www.test//admin;x",
    "GET www.test/keys%2fa",
  ];
  assert.deepEqual([...allowed, ...refused].filter((it) => allows(rules, it)), allowed);
  assert.deepEqual(
    ["api.test", "www.test", "other.test"].map((it) => rules.readsRequests(it, 443)),
    [true, true, false],
  );
  assert.ok(!policy(["api.test", "GET api.test/a"]).readsRequests("api.test", 443));
});

Deno.test("no path that is let through leaves its rule's folder, however it is decoded", async () => {
  await forAll(fc.property(paths, (rest) => {
    const path = normalPath(`/a${rest}`);
    assert.equal(normalPath(path), path);
    if (isAmbiguous(path) || !matchesPath("/a/*", path)) return;
    assert.ok(mayMatchPath("/a/*", path));
    for (const read of [path, unescape(path), unescape(unescape(path))]) {
      for (const it of [read, read.replace(/;[^/\\]*/g, "")]) {
        assert.match(unescape(unescape(new URL(`http://h${it}`).pathname)), /^\/a[/\\;]/, path);
      }
    }
  }));
});

Deno.test("the rule that a refusal names allows that request, and is no pattern", async () => {
  await forAll(fc.property(paths.map(normalPath).filter((it) => !isAmbiguous(it)), (path) => {
    const rules = policy([ruleForRequest("api.test", 443, "PUT", path)]);
    assert.ok(allows(rules, `PUT api.test${path}`));
    assert.ok(!allows(rules, `PUT api.test/x${path}x`));
  }));
});

Deno.test("presets open their redirects for downloads alone", () => {
  const downloads = {
    maven: "github.com/gradle/gradle-distributions/releases/download/v9.0.0/gradle-9.0.0-bin.zip",
    pypi: "release-assets.githubusercontent.com/github-production-release-asset/1/a",
    go: "storage.googleapis.com/proxy-golang-org-prod/a.zip",
  };
  for (const [preset, place] of Object.entries(downloads)) {
    const rules = policy(presetRules(preset));
    const tries = [
      `GET ${place}`,
      `PUT ${place}`,
      "GET storage.googleapis.com/own/a",
      "GET github.com/own/a",
    ];
    assert.deepEqual(tries.filter((it) => allows(rules, it)), tries.slice(0, 1));
  }
});
