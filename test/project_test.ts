/** What the docs promise about the project itself. */

import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { list, stat } from "../lib/files.ts";
import { CHECK_IDS } from "../src/selftest/suite.ts";

const ROOT = dirname(import.meta.dirname);
const read = (path) => Deno.readTextFileSync(join(ROOT, path));
const filesIn = (path) =>
  stat(join(ROOT, path)).isDirectory
    ? list(join(ROOT, path)).flatMap((name) => filesIn(join(path, name)))
    : [path];

Deno.test("imports run downward, with no circles", () => {
  const layers = [
    "src/cli",
    "src/agent",
    "src/mcp",
    "src/sessions",
    "src/selftest",
    "src/sandbox",
    "src/tools",
    "src/workspace",
    "src/network",
    "src/image",
    "src/engine",
    "src/config",
    "src/host",
    "lib",
  ];
  const layerOf = (path) => layers.findIndex((layer) => path.startsWith(`${layer}/`));
  const cleared = new Set();
  const visit = (path, chain) => {
    assert.ok(!chain.includes(path), [...chain, path].join(" -> "));
    if (cleared.has(path)) return;
    for (const [, target] of read(path).matchAll(/(?:from |import\()"(\.[^"]+\.ts)"/g)) {
      const next = relative(ROOT, join(ROOT, dirname(path), target));
      assert.ok(layerOf(next) >= layerOf(path), `${path} imports ${next}`);
      visit(next, [...chain, path]);
    }
    cleared.add(path);
  };
  visit("main.ts", []);
  assert.deepEqual([...filesIn("src"), ...filesIn("lib")].filter((path) => !cleared.has(path)), []);
});

Deno.test("a warm run loads no package", () => {
  const core = new Set(["main.ts"]);
  for (const path of core) {
    for (
      const [, target] of read(path).matchAll(/^(?:import|export) (?!type )[^;(]*?from "(.+)";/gm)
    ) {
      assert.match(target, /^\./, `${path} imports ${target}`);
      core.add(join(dirname(path), target));
    }
  }
  assert.ok(core.has("src/network/firewall.ts"));
});

Deno.test("the docs' links lead somewhere, and they name every check", () => {
  for (const file of ["README.md", ...filesIn("docs")]) {
    for (const [, target] of read(file).matchAll(/\]\((?!http|#)([^)#]+)/g)) {
      assert.ok(stat(join(ROOT, dirname(file), target)), `${file} links to ${target}`);
    }
  }
  assert.deepEqual(CHECK_IDS.filter((id) => !read("docs/selftest.md").includes(`\`${id}\``)), []);
});
