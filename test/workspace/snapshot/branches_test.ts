import assert from "node:assert/strict";
import { lookAtHeads, promoteBranches } from "../../../src/workspace/snapshot/branches.ts";
import { describeElsewhere } from "../../../src/workspace/snapshot/heads.ts";
import { accept, review } from "../../../src/workspace/snapshot/review.ts";
import { pair } from "./fixture.ts";

const elsewhere = async ({ snapshot, inner }) =>
  describeElsewhere(await lookAtHeads(snapshot, inner));

async function syncAll({ snapshot, inner, sync }) {
  await sync();
  const names = (await lookAtHeads(snapshot, inner)).branches.map(({ name }) => name);
  return (await promoteBranches(snapshot, inner, names)).map(({ branch, state }) =>
    `${branch} ${state}`
  );
}

Deno.test("a branch lands where it forked, follows the agent, and comes again if deleted", async () => {
  using it = await pair("put a 1");
  it.agent("put b 1; git branch fix/é; put b 2; git switch -q fix/é; put b 3; git switch -q main");
  it.user("put mine 1");
  await it.synced();
  assert.deepEqual(await elsewhere(it), ["1 commit on the branch fix/é"]);
  assert.deepEqual(await syncAll(it), ["sandbox/fix/é idle"]);
  const log = () =>
    it.user("git log --format='%an: %s' sandbox/fix/é | sed 's/The User: Put //' | xargs");
  assert.equal(log(), "b 3 b 1 mine 1 a 1");
  assert.equal(it.user("cat b; git status --porcelain"), "2");
  assert.deepEqual(await elsewhere(it), []);

  it.agent("git switch -q fix/é; put c 1");
  await syncAll(it);
  assert.equal(log(), "c 1 b 3 b 1 mine 1 a 1");
  it.user("git branch -qD sandbox/fix/é");
  assert.deepEqual(await elsewhere(it), ["2 commits on the branch fix/é"]);
  await syncAll(it);
  it.user("git merge -q -X theirs sandbox/fix/é; git branch -qd sandbox/fix/é");
  assert.deepEqual(await elsewhere(it), []);
});

Deno.test("a branch goes through the same review", async () => {
  using it = await pair();
  it.agent("git switch -qc side; put c 1; put .envrc 1");
  assert.deepEqual(await syncAll(it), ["sandbox/side review"]);
  assert.equal(it.user("git ls-tree --name-only sandbox/side | xargs"), "a b c");
  await assert.rejects(accept(it.snapshot, it.inner), /not been reviewed/);
  const waiting = await review(it.snapshot, it.inner, true);
  assert.deepEqual(waiting.map(({ branch, paths }) => [branch, paths]), [["sandbox/side", [
    ".envrc",
  ]]]);
  it.agent("put .envrc 2");
  await accept(it.snapshot, it.inner);
  assert.deepEqual(await syncAll(it), ["sandbox/side review"]);
  assert.equal(it.user("git show sandbox/side:.envrc"), "1");
});

Deno.test("a branch of the user's own is never added to, and one in use moves with its files", async () => {
  using it = await pair("put a 1; git branch sandbox/taken; git branch sandbox/deep/er");
  it.agent("for name in taken deep __proto__; do git switch -qc $name main; put $name 1; done");
  assert.deepEqual(await syncAll(it), [
    "sandbox/__proto__ idle",
    "sandbox/deep error",
    "sandbox/taken error",
  ]);
  assert.equal(it.user("git rev-list --count sandbox/taken"), "1");
  it.user("git switch -q sandbox/__proto__");
  it.agent("put more 1");
  await syncAll(it);
  assert.equal(it.user("cat more; git status --porcelain"), "1");
});

Deno.test("orphan branches, an empty repository and a detached HEAD", async () => {
  using it = await pair("put a 1; put x.key 1", { exclude: ["*.key"] });
  it.agent("git switch -q --orphan pages; put index 1; git switch -q --detach main; put c 1");
  await syncAll(it);
  assert.equal(it.user("git ls-tree --name-only sandbox/pages | xargs"), "index x.key");
  assert.deepEqual(await elsewhere(it), ["1 commit on a detached HEAD"]);

  using empty = await pair("true");
  empty.agent("git switch -qc side; put s 1; git switch -q main; put a 1");
  await syncAll(empty);
  assert.equal(empty.user("git log --format=%s sandbox/side"), "Put s 1");
});
