import assert from "node:assert/strict";
import { beginRun, viewerOf } from "../../../src/workspace/checkpoint/runs.ts";
import { Store } from "../../../src/workspace/checkpoint/store.ts";
import { repository } from "./fixture.ts";

const BIG = "big() { put $1 $2; truncate -s 101M $1; }";

Deno.test("a large file is not copied, and outlasts deletion and replacement", async () => {
  using repo = await repository(
    `${BIG}; big d/gone 1; big swapped 2; chmod 600 d/gone; put grows 1`,
  );
  const before = repo.files();
  await repo.run(`${BIG}; rm -r d swapped; ln -s .. d; big swapped 3; big grows 4; big new 5`);
  const after = repo.files();
  assert.ok(repo.sh(`du -sk ${repo.store.folder} | cut -f1`) < 1000);
  assert.match(repo.sh("sandbox diff 2>&1"), /too large to show: d\/gone \(deleted\), grows \(mod/);
  await repo.undo();
  assert.equal(repo.files(), before);
  await repo.undo();
  assert.equal(repo.files(), after);
});

Deno.test("a write in place is found, even with the time set back, and is never put back", async () => {
  using repo = await repository(`${BIG}; big a 1; big b 1; put dev.db 1; touch -d 2020-01-01 a b`);
  const { large } = await repo.run(
    "for f in a b dev.db; do echo 2 1<>$f; done; touch -d 2020-01-01 a b; rm b",
  );
  const said = repo.sh("sandbox undo -y 2>&1 || echo failed");
  assert.equal(repo.sh("cat dev.db"), "1");
  // On a filesystem with reflinks, the checkpoint has files of its own.
  if (!large[0].isShared) return assert.equal(repo.sh("head -qc 1 a b"), "11");
  assert.match(said, /a.* b cannot be put back: .*written in place\nfailed/);
  assert.equal(repo.sh("head -c 1 a; test ! -e b"), "2");
});

Deno.test({
  name: "with the state on another filesystem, a large file is named as left out",
  ignore: Deno.build.os !== "linux",
  async fn() {
    using repo = await repository(`${BIG}; big a 1; put b 1`);
    const far = Deno.makeTempDirSync({ dir: "/dev/shm" });
    using _ = { [Symbol.dispose]: () => Deno.removeSync(far, { recursive: true }) };
    const store = new Store(far, "key", repo.store.root);
    using run = await beginRun(() => viewerOf(repo.host, store), "agent");
    assert.deepEqual(run.checkpoint.skipped, [{ path: "a", reason: "large" }]);
  },
});
