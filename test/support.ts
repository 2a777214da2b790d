/** Helpers for tests of every kind. */

import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import * as fc from "fast-check";
import { ancestry, lstat, remove } from "../lib/files.ts";

/** Text or bytes by path. A file that starts with `#!` is executable. */
export function writeFiles(root, files, owner) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(root, name);
    const made = ancestry(path).filter((step) => !lstat(step));
    Deno.mkdirSync(dirname(path), { recursive: true });
    const isText = typeof content === "string";
    Deno.writeFileSync(path, isText ? new TextEncoder().encode(content) : content, {
      mode: isText && content.startsWith("#!") ? 0o755 : 0o644,
    });
    if (owner !== undefined) made.forEach((step) => Deno.chownSync(step, owner, owner));
  }
}

export function scratchFolder(files = {}) {
  const path = Deno.realPathSync(Deno.makeTempDirSync());
  writeFiles(path, files);
  return { path, [Symbol.dispose]: () => remove(path) };
}

/** Waits until `probe` gives something true, and returns that. */
export async function eventually(what, probe, seconds = 60) {
  for (const deadline = Date.now() + seconds * 1000; Date.now() < deadline;) {
    const value = await probe();
    if (value) return value;
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  assert.fail(`gave up waiting until ${what}`);
}

/** Property tests run from a fixed seed. SEED and RUNS in the environment explore further. */
export function forAll(property, numRuns = 300) {
  const setting = (name, usual) => Number(Deno.env.get(name) ?? usual);
  return fc.assert(property, {
    seed: setting("SEED", 20261221),
    numRuns: setting("RUNS", numRuns),
  });
}
