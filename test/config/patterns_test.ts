import assert from "node:assert/strict";
import { parsePattern } from "../../src/config/schema/patterns.ts";
import { Filter } from "../../src/workspace/paths/filter.ts";
import { configured } from "./fixture.ts";

const hides = (exclude, path) => new Filter({ exclude, covered: [] }).hides(path, false);
const excluding = (...patterns) => `workspace.exclude = ${JSON.stringify(patterns)}`;

Deno.test("a pattern hides what it seems to", async () => {
  const cases = [
    ["./.env", [".env"], ["sub/.env"]],
    ["./secrets/", ["secrets/a"], []],
    ["a/./b//c", ["a/b/c"], []],
    ["*.{key,pem}", ["a.key", "sub/a.pem"], ["a.txt"]],
    ["{a,b{1,2}}.env{,.local}", ["a.env", "b2.env.local"], ["b.env"]],
    ["\\{a,b\\}", ["{a,b}"], ["a"]],
    ["[{,]x", ["{x"], ["x"]],
    ["\\#x", ["#x"], []],
    ["~*", ["~a"], []],
  ];
  for (const [pattern, hidden, shown] of cases) {
    using it = configured({ "sandbox.toml": excluding(pattern) });
    const { exclude } = (await it.config()).workspace;
    assert.deepEqual([...hidden, ...shown].filter((path) => hides(exclude, path)), hidden, pattern);
    assert.deepEqual(exclude.flatMap(parsePattern), exclude);
  }
  assert.deepEqual(parsePattern("!./{a,b}"), ["!/a", "!/b"]);
});

Deno.test("a pattern that would hide nothing is refused, wherever it is written", async () => {
  const patterns = [
    ...["~/x", "$HOME/x", "${A}", "../y", "a/../y", " .env", ".env\u200b", "#x", ".", "./", "!"],
    ...["*.{key, pem}", "*.{key", "{a}", "[a", "secrets\\key", "{a,b}".repeat(20)],
    ...[".git/config", "./.git/hooks/", "**/.git/config", "/workspace/.env"],
  ];
  using it = configured({});
  for (const pattern of [...patterns, `${it.root}/.env`]) {
    it.write({ "sandbox.toml": excluding(pattern) });
    assert.match(`${await it.problems()}`, /^sandbox.toml:1: workspace.exclude/, pattern);
  }
  for (
    const text of [
      'workdir_exclude = ["#x"]',
      'mounts = [{ source = ".", target = "/a", exclude = ["#x"] }]',
    ]
  ) {
    using alcatraz = configured({ ".alca.toml": `image = "host"\n${text}` });
    assert.match(`${await alcatraz.problems()}`, /would match nothing/);
  }
});
