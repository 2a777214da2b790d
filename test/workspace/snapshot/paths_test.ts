import assert from "node:assert/strict";
import { PROJECT_FILES } from "../../../src/config/tables/names.ts";
import { classifier } from "../../../src/workspace/paths/classify.ts";
import { neverFlowsBack } from "../../../src/workspace/paths/filter.ts";
import { leftOut, needsReview } from "../../../src/workspace/paths/snapshot_lists.ts";

Deno.test("our config stays out of a snapshot under each of its names, loaded or not", () => {
  const ours = [
    "sandbox.toml",
    "sandbox.local.toml",
    "sub/.alca.local.toml",
    "sub/.agents/outrig/config.toml",
    ".alcatrazer/config.toml",
  ];
  const all = [...ours, "coding-environment.toml"];
  assert.deepEqual(all.filter(leftOut("/p", [], [])), ours);
  assert.deepEqual([...all, "Cargo.toml"].filter(needsReview("/p", [], [])), all);
});

Deno.test("no file that marks a project flows back from a filtered copy, at any depth", () => {
  const markers = Object.values(PROJECT_FILES).flat()
    .flatMap((path) => [path, path.toUpperCase(), `sub/${path}`, `line\nbreak/${path}`]);
  assert.deepEqual(
    [...markers, "Cargo.toml"].filter((path) => neverFlowsBack([], classifier({}), path, false)),
    markers,
  );
});
