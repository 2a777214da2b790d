/** Undo takes back the agent's changes, and leaves the user's. */

import assert from "node:assert/strict";
import { sleep } from "../../../lib/time.ts";
import { endAbandoned } from "../../../src/workspace/checkpoint/runs.ts";
import { repository } from "./fixture.ts";

const ABC = "put a 1; put b 1; put c 1";
const show = (repo, names = "a b c") =>
  repo.sh(`for f in ${names}; do cat $f 2>/dev/null || echo -; done | xargs`);
const reasons = ({ staying }) => staying.map(({ path, reason }) => `${path} ${reason}`);

Deno.test("what the user changed after the command ended stays, unless it is named", async () => {
  using repo = await repository(`${ABC}; put d/e 1`);
  await repo.run("put a 2; put b 2");
  repo.sh("put b 3; rm -r c d; put mine 1");
  const said = repo.sh("sandbox undo -y . 2>&1");
  assert.match(said, /revert +a\n.*stay.*b, c, d\/e.* mine \(changed after the command ended\)/s);
  assert.equal(show(repo, "a b c d/e mine"), "1 3 - - 1");
  await repo.undo("b", "d");
  assert.equal(show(repo, "a b c d/e mine"), "1 1 - 1 1");
  repo.sh("put d/e 4");
  await repo.undo();
  assert.equal(show(repo, "a b c d/e mine"), "1 3 - 4 1");
});

Deno.test("going back over several runs leaves what the user did between them", async () => {
  using repo = await repository(ABC);
  await repo.run("put a 2");
  repo.sh("put b 2");
  await repo.run("put c 2");
  repo.sh("sandbox undo -y --to 1");
  assert.equal(show(repo), "1 2 1");
});

Deno.test("a run that changed nothing does not hide the one that did", async () => {
  using repo = await repository(ABC);
  await repo.run("put a 2");
  for (const turn of [2, 3]) {
    await repo.run("cat a", "shell");
    repo.sh(`put b ${turn}`);
  }
  await repo.begin("shell");
  const { checkpoint, staying } = JSON.parse(repo.sh("sandbox diff --json"));
  assert.deepEqual([checkpoint.id, staying], [1, [{ path: "b", reason: "changed" }]]);
  await repo.undo();
  assert.equal(show(repo), "1 3 1");
});

Deno.test("a shell that is opened beside the agent is not taken for it", async () => {
  using repo = await repository(ABC);
  const agent = await repo.begin();
  repo.sh("put a 2");
  await repo.begin("shell");
  repo.sh("put b 2");
  await agent.end();
  repo.sh("put c 2");
  await repo.undo();
  assert.equal(show(repo), "1 1 2");
});

Deno.test("after a crash, what was written since the last sign of life is the user's", async () => {
  using repo = await repository(ABC);
  const run = await repo.begin();
  await endAbandoned(repo.host, repo.store);
  assert.deepEqual(repo.store.openIds(), [1]);
  repo.sh("rm a; put b 2");
  run[Symbol.dispose]();
  Deno.utimeSync(repo.store.path("open/1"), 1000, 1000);
  repo.sh("sandbox undo -y");
  assert.equal(show(repo), "1 2 1");
});

Deno.test("in a tree of very many files, the end is recorded later and still holds", async () => {
  using repo = await repository(`${ABC}; d=$(printf 'long-name-of-a-folder/%.0s' {1..100})
    mkdir -p $d; cd $d; touch {1..1000}`);
  const run = await repo.begin("agent", "some-sandbox");
  repo.sh("put a 2; rm c");
  await run.end();
  assert.deepEqual(repo.store.openIds(), [1]);
  repo.sh("sleep 0.05; put b 2; sandbox undo -y");
  assert.equal(show(repo), "1 2 1");
});

Deno.test("what the user committed meanwhile stays, and what the agent committed does not", async () => {
  using repo = await repository(`${ABC}; put .gitattributes '* text=auto'; put .gitignore nested
    save; put c dirty; git init -q nested; (cd nested; put f 1; put g 1; save)`);
  const run = await repo.begin();
  // A reflog has whole seconds.
  const later = `export GIT_COMMITTER_DATE="@$(($(date +%s) + 5)) +0000"`;
  repo.sh(
    `${later}; put a 2; put b 2; put crlf $'2\\r'; put new 2; git update-index --assume-unchanged c
    save; rm b; put c agent; put theirs 1; git update-index --no-assume-unchanged c; carry
    cd nested; put f 2; save; put g 2`,
  );
  await run.end();
  assert.deepEqual(
    reasons(await repo.undo()),
    ["a", "crlf", "nested/f", "new"].map((it) => `${it} committed`),
  );
  assert.equal(show(repo, "a b c new theirs nested/f nested/g"), "2 2 dirty 2 - 2 1");
  await repo.undo("a");
  assert.equal(show(repo), "1 2 dirty");
});

Deno.test("a database stays with its log, and so does history that has been added to", async () => {
  using repo = await repository("put a.db 1; put a.db-wal 1; put .hg/a 1; put x/.jj/a 1");
  await repo.run("put a.db 2; put pg/PG_VERSION 1; put pg/a 2; rm -r .hg/a x; put .hg/b 1");
  repo.sh("put a.db-wal 2; put pg/b 2");
  await repo.undo();
  assert.equal(show(repo, "a.db a.db-wal .hg/a .hg/b x/.jj/a pg/a"), "2 2 - 1 1 2");
});

Deno.test("a hidden secret is never written or removed, whenever it was hidden", async () => {
  using repo = await repository("put early 1; put late 1; put a 1");
  const hide = (...secrets) =>
    Object.assign(repo.scope, { secrets, isHidden: (path) => secrets.includes(path) });
  hide("early");
  const { tree } = await repo.run("put early 2; put late 2; put new 2; put a 2");
  assert.deepEqual([...(await repo.store.git.files(tree)).keys()], ["a", "late"]);
  hide("early", "late", "new");
  await repo.undo("", "early", "late", "new");
  assert.equal(show(repo, "early late new a"), "2 2 2 1");
  // With no sandbox left, the checkpoints remember.
  repo.sh("sandbox undo -y --to 1 late new");
  assert.equal(show(repo, "late new"), "2 2");
});

Deno.test("a file that the host runs comes back unasked only if no agent can have written it", async () => {
  using repo = await repository("put .vscode/tasks.json mine; put plain/a 1");
  await repo.run("");
  // A ctime may be known only to the second.
  await sleep(1100);
  repo.scope.agentsSince = Date.now() - 50;
  repo.sh("put sub/.envrc unreviewed");
  await repo.run("rm -r sub .vscode");
  assert.deepEqual(reasons(await repo.undo("", "sub")), ["sub/.envrc unreviewed"]);
  assert.equal(show(repo, ".vscode/tasks.json sub/.envrc"), "mine -");
  await repo.undo("sub/.envrc");
  assert.equal(show(repo, "sub/.envrc"), "unreviewed");

  await repo.run("put .mcp.json unreviewed; mv plain .idea");
  await repo.undo();
  assert.deepEqual(reasons(await repo.undo()), [".idea/a unreviewed", ".mcp.json unreviewed"]);
  assert.equal(show(repo, ".mcp.json"), "-");
});
