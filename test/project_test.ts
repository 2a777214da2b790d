/** What the docs promise about the project itself. */

import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { stat } from "../lib/files.ts";
import { CHECK_IDS } from "../src/selftest/suite.ts";
import { filesIn, PAGES, read, ROOT } from "./repository.ts";

/** Each may import only from those after it. */
const LAYERS = [
  "main.ts",
  ...`cli agent mcp sessions selftest migrate lifecycle workspace provision network git inside
    sandbox image engine config host`.split(/\s+/).map((name) => `src/${name}/`),
  "lib/",
];

const SOURCE = ["main.ts", ...filesIn("src"), ...filesIn("lib")];

/** Every import of a file of our own, as the importer's path and the file's. Types count too. */
const IMPORTS = SOURCE.filter((path) => path.endsWith(".ts")).flatMap((from) =>
  [...read(from).matchAll(/(?:from |import |import\(\s*)"(\.[^"]+\.\w+)"/g)]
    .map(([, target]) => ({ from, to: join(dirname(from), target) }))
).filter(({ to }) => to !== "deno.json");

const describe = ({ from, to }) => `${from} imports ${to}`;
const importsWhere = (isWrong) => IMPORTS.filter(isWrong).map(describe);

/** All that `start` leads to along `edges`, and itself. */
function reachable(start, edges) {
  const reached = new Set([start]);
  for (const node of reached) {
    for (const { from, to } of edges) if (from === node) reached.add(to);
  }
  return reached;
}

/** Each circle is given once, as the nodes along it. */
function circlesIn(edges) {
  const outgoing = Map.groupBy(edges, ({ from }) => from);
  const [circles, done] = [[], new Set()];
  const visit = (node, chain) => {
    if (chain.includes(node)) circles.push([...chain.slice(chain.indexOf(node)), node]);
    else if (!done.has(node)) {
      const targets = new Set(outgoing.get(node)?.map(({ to }) => to));
      for (const target of targets) visit(target, [...chain, node]);
      done.add(node);
    }
  };
  for (const node of outgoing.keys()) visit(node, []);
  return circles.map((circle) => circle.join(" -> "));
}

/**
 * An import as one between two parts of the deepest folder that holds both files. A part is a
 * subfolder, or the folder's own files taken together, which are written as `folder/*`.
 */
function betweenFolders({ from, to }) {
  const [a, b] = [from, to].map((path) => [...dirname(path).split("/"), "*"]);
  const depth = a.findIndex((name, index) => name !== b[index]) + 1;
  return depth ? [{ from: a.slice(0, depth).join("/"), to: b.slice(0, depth).join("/") }] : [];
}

Deno.test("imports run downward", () => {
  const layerOf = (path) => LAYERS.findIndex((layer) => path.startsWith(layer));
  assert.deepEqual(SOURCE.filter((path) => layerOf(path) < 0), [], "these are in no layer");
  assert.deepEqual(importsWhere(({ from, to }) => layerOf(to) < layerOf(from)), []);
});

Deno.test("there is no circle between files", () => {
  assert.deepEqual(circlesIn(IMPORTS), []);
});

Deno.test("there is no circle between folders, at any depth", () => {
  const circles = (imports) => circlesIn(imports.flatMap(betweenFolders));
  assert.deepEqual(
    circles([{ from: "a/one.ts", to: "a/b/c/two.ts" }, { from: "a/b/three.ts", to: "a/four.ts" }]),
    ["a/* -> a/b -> a/*"],
  );
  assert.deepEqual(circles(IMPORTS), []);
});

Deno.test("every file of the source is used", () => {
  const used = reachable("main.ts", IMPORTS);
  assert.deepEqual(SOURCE.filter((path) => !used.has(path)), []);
});

Deno.test("the lifecycle knows the features only through their list", () => {
  const namesFeature = ({ from, to }) =>
    from.startsWith("src/lifecycle/") && from !== "src/lifecycle/features.ts" &&
    /^src\/(workspace|provision|network)\//.test(to);
  assert.deepEqual(importsWhere(namesFeature), []);
});

Deno.test("only the command line starts a migration", () => {
  const usesMigration = ({ from, to }) =>
    to.startsWith("src/migrate/") && !/^src\/(cli|migrate)\//.test(from);
  assert.deepEqual(importsWhere(usesMigration), []);
});

Deno.test("the rest of the program does not ask which engine it has", () => {
  const asks = /[!=]== "(podman|docker|kubernetes)"|\.cluster\b/;
  const codeOf = (path) => read(path).replace(/^\s*(\/\*[^]*?\*\/|\/\/.*)$/gm, "");
  // A config names its runtime, and `doctor` and `selftest` say what each one lacks.
  const isExcused = (path) => /^src\/(engine|config|selftest|cli\/checks)\//.test(path);
  const known = [
    // These follow the config's `runtime`, before any engine has answered.
    "src/network/plan.ts",
    "src/lifecycle/plan/drift.ts",
    // It makes a pod's user id from the cluster's label.
    "src/lifecycle/plan/survey.ts",
  ];
  const asking = SOURCE.filter((path) => !isExcused(path) && asks.test(codeOf(path)));
  assert.deepEqual(asking.filter((path) => !known.includes(path)), []);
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
  assert.ok(core.has("src/lifecycle/start/reconcile.ts"));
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
