import assert from "node:assert/strict";
import { run } from "../../lib/process.ts";
import IS_SHARED from "../../src/engine/is_shared.sh" with { type: "text" };
import { scratchFolder } from "../support.ts";

Deno.test("a folder is shared only if it has our mark, or else our size and time", async () => {
  using folder = scratchFolder({ mark: "" });
  const script = IS_SHARED.replaceAll("/tried", folder.path);
  const verdict = async (...args) => (await run(["sh", "-c", script, "sh", ...args])).stdout;
  const { size, mtime } = Deno.statSync(folder.path);
  const stamp = `${size}:${Math.floor(mtime / 1000)}`;
  assert.equal(await verdict("mark", "", "rw"), "shared\n");
  assert.equal(await verdict("other", stamp, "ro"), "");
  assert.equal(await verdict("", stamp, "ro"), "shared\n");
  assert.equal(await verdict("", "1:1", "ro"), "");
});
