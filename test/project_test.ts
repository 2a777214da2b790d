/** What the docs promise about the project itself. */

import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { stat } from "../lib/files.ts";
import { CHECK_IDS } from "../src/selftest/suite.ts";
import { filesIn, PAGES, read, ROOT } from "./repository.ts";

Deno.test("imports run downward, with no circles", () => {
  const layers = [
    "src/cli",
    "src/agent",
    "src/mcp",
    "src/sessions",
    "src/selftest",
    "src/sandbox",
    "src/tools",
    "src/toolchains",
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
    for (const [, target] of read(path).matchAll(/(?:from |import\()"(\.[^"]+\.(?:ts|sh))"/g)) {
      const next = relative(ROOT, join(ROOT, dirname(path), target));
      assert.ok(layerOf(next) >= layerOf(path), `${path} imports ${next}`);
      visit(next, [...chain, path]);
    }
    cleared.add(path);
  };
  visit("main.ts", []);
  assert.deepEqual([...filesIn("src"), ...filesIn("lib")].filter((path) => !cleared.has(path)), []);
});

Deno.test("a warm run loads no package but the parser and the check of stored files", () => {
  const core = new Set(["main.ts"]);
  for (const path of core) {
    for (
      const [, target] of read(path).matchAll(/^(?:import|export) (?!type )[^;(]*?from "(.+)";/gm)
    ) {
      if (["node:path", "valibot"].includes(target)) continue;
      assert.match(target, /^\./, `${path} imports ${target}`);
      core.add(join(dirname(path), target));
    }
  }
  assert.ok(core.has("src/lifecycle/reconcile.ts"));
});

Deno.test("the docs' links lead somewhere, and they name every check", () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
      title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
    );
  assert.ok(PAGES.includes("docs/guides/node.md"));
  for (const page of PAGES) {
    for (const [link, target, anchor] of read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const path = target ? join(dirname(page), target) : page;
      assert.ok(stat(join(ROOT, path)), `${page} links to ${target}`);
      assert.ok(!anchor || anchorsOf(path).includes(anchor), `${page}: no heading for ${link}`);
    }
  }
  assert.deepEqual(CHECK_IDS.filter((id) => !read("docs/selftest.md").includes(`\`${id}\``)), []);
});

Deno.test("the manual's index has every page", () => {
  const index = read("docs/README.md");
  const pages = PAGES.filter((page) => !page.endsWith("README.md"));
  assert.deepEqual(pages.filter((page) => !index.includes(`](${relative("docs", page)})`)), []);
});
