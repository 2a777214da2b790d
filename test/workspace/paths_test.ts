import assert from "node:assert/strict";
import { leftOut, needsReview } from "../../src/workspace/snapshot/paths.ts";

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
