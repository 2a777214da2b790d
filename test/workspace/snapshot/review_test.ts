import assert from "node:assert/strict";
import { accept, review } from "../../../src/workspace/snapshot/review.ts";
import { pair } from "./fixture.ts";

Deno.test("accept lets nothing through unseen, unless a commit is named", async () => {
  using it = await pair();
  for (const text of ["first", "second"]) {
    it.agent(`put .envrc ${text}`);
    await assert.rejects(accept(it.snapshot, it.inner), /have not been reviewed/);
    await it.stopped("review", /\.envrc/);
    await review(it.snapshot, it.inner, true);
    await accept(it.snapshot, it.inner);
    await it.synced();
  }
  await accept(it.snapshot, it.inner, it.agent("put .envrc third; git rev-parse HEAD"));
  await it.synced();
});

Deno.test("neither a NUL byte nor a rename keeps a gated file's text out of a review", async () => {
  using it = await pair("put notes 'echo renamed'");
  it.agent(String.raw`git mv notes .exrc; git commit -qm rename
    printf 'echo hidden\n#\0\n' >.envrc; git add .; git commit -qm nul
    printf '\0' >picture; put .nvimrc 1; git add .; git commit -q --amend --no-edit`);
  const diffs = (await review(it.snapshot, it.inner, true)).map(({ diff }) => diff);
  assert.match(diffs[0], /^\+echo renamed$/m);
  assert.match(diffs[1], /^\+echo hidden$/m);
  assert.match(diffs[2], /^Binary files .*picture differ$/m);
});
