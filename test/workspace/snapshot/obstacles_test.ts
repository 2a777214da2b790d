import assert from "node:assert/strict";
import { accept, review } from "../../../src/workspace/snapshot/review.ts";
import { pair } from "./fixture.ts";
import { Ledger } from "../../../src/workspace/snapshot/ledger.ts";

const CONFLICT = "git switch -qc other; put a other; git switch -q main; put a mine;";

/** What the user does, what the agent does, the state and reason, and what ends it. */
const OBSTACLES = {
  "another branch": [
    "git switch -qc other",
    "put c 1",
    "held",
    /you are on other/,
    "git switch -q main",
  ],
  "a detached HEAD": [
    "git switch -q --detach",
    "put c 1",
    "held",
    /detached/,
    "git switch -q main",
  ],
  "a deleted branch": [
    "git branch -m renamed",
    "put c 1",
    "held",
    /has been deleted/,
    "git branch -m main",
  ],
  "a merge": [`${CONFLICT} ! git merge other`, "put c 1", "held", /a merge/, "git merge --abort"],
  "a rebase": [
    `${CONFLICT} ! git rebase other`,
    "put c 1",
    "held",
    /a rebase/,
    "git rebase --abort",
  ],
  "git am": [
    `${CONFLICT} ! git format-patch -1 --stdout other | git am`,
    "put c 1",
    "held",
    /git am/,
    "git am --abort",
  ],
  "index.lock": [
    "touch .git/index.lock",
    "put c 1",
    "held",
    /index.lock exists/,
    "rm .git/index.lock",
  ],
  "an edit": [
    "echo mine >a",
    "put c 1; put a 2",
    "paused",
    /a has uncommitted changes/,
    "git stash -q",
  ],
  "a staged edit": [
    "echo mine >a; git add a",
    "git rm -q a; git commit -qm x",
    "paused",
    /uncommitted/,
    "git reset -q --hard",
  ],
  "an untracked file": ["echo mine >c", "put c 1", "paused", /c is an untracked/, "rm c"],
  "an ignored .env": [
    "echo .env >>.git/info/exclude; echo key >.env",
    "put .env 1",
    "paused",
    /\.env is an untracked or ignored/,
    "mv .env ../env",
  ],
  "an ignored file in a folder's way": [
    "echo c >>.git/info/exclude; echo >c",
    "put c/d 1",
    "paused",
    /c is an untracked/,
    "rm c",
  ],
  "an ignored folder in a file's way": [
    "echo c >>.git/info/exclude; mkdir c; echo >c/d",
    "put c 1",
    "paused",
    /c\/d is an untracked/,
    "rm -r c",
  ],
  "a link in a folder's way": ["ln -s .. c", "put c/d 1", "paused", /c is an untracked/, "rm c"],
  "a committed file": [
    "put c mine",
    "put c 1",
    "paused",
    /c was changed both/,
    "git rm -q c; git commit -qm way",
  ],
  "a committed folder": [
    "put c/d mine",
    "put c 1",
    "paused",
    /a file on one side/,
    "git rm -qr c; git commit -qm way",
  ],
};

for (const [name, [mine, theirs, state, reason, remedy]] of Object.entries(OBSTACLES)) {
  Deno.test(`${state} by ${name}, with the repository untouched, until that ends`, async () => {
    using it = await pair();
    it.user(mine);
    it.agent(theirs);
    assert.ok((await it.stopped(state, reason)).pending > 0);
    it.user(remedy);
    await it.synced();
    assert.equal(it.log().at(-1), it.agent("git log -1 --format=%s"));
    assert.match(
      Deno.readTextFileSync(it.snapshot.logPath),
      new RegExp(`${state}: .*\n.* promoted .*\n.* resumed\n$`),
    );
  });
}

Deno.test("left-out files are never deleted or overwritten, and the agent can mend a collision", async () => {
  using it = await pair("put a 1; put keys/a.key secret; put keys/list 1; put sandbox.toml ''", {
    exclude: ["*.key"],
  });
  assert.equal(it.agent("git ls-files"), "a\nkeys/list");
  it.agent("put keys/a.key secret");
  await it.stopped("paused", /was left out/);
  it.agent("git rm -qr keys; put c 1");
  await it.synced();
  assert.equal(it.user("git ls-files; cat keys/a.key"), "a\nc\nkeys/a.key\nsandbox.toml\nsecret");
});

const tree = (entry) =>
  `git update-ref refs/heads/main $(git commit-tree -p HEAD -m evil $(${entry}))`;
const literal = (name) =>
  `{ printf '100644 ${name}\\0'; git rev-parse HEAD:a | perl -ne 'chomp; print pack "H*", $_'; } | git hash-object -t tree --literally -w --stdin`;

Deno.test("hostile objects are refused, and shown as an error, not as nothing pending", async () => {
  using it = await pair("put a 1; put .env secret", { "max-size-mb": 1 });
  const secret = it.user("git rev-parse HEAD:.env");
  const attacks = [
    ...[".git", ".GIT", "git~1", "..", "a/b"].map((name) => [tree(literal(name)), /were refused/]),
    [
      tree(`printf '100644 blob ${secret}\\tcopy\\n' | git mktree --missing`),
      /git failed inside|were refused/,
    ],
    ["head -c 2000000 /dev/urandom >big; git add big; git commit -qm big", /limit of 1 MB/],
    ["head -c 600000 /dev/zero | tee z1 >z2; git add z1 z2; git commit -qm big", /limit of 1 MB/],
    ["git branch -m other", /no branch main/],
  ];
  const seed = it.agent("git rev-parse HEAD");
  for (const [attack, reason] of attacks) {
    it.agent(attack);
    assert.equal((await it.stopped("error", reason)).pending, null);
    it.agent(
      `git update-ref refs/heads/main ${seed}; git symbolic-ref HEAD refs/heads/main; git read-tree main`,
    );
  }
  await it.synced();
});

Deno.test("no hook or filter of the user's runs, and commits that touch them wait", async () => {
  const hooks =
    "reference-transaction post-index-change post-checkout post-merge post-commit pre-commit";
  using it = await pair(
    `put a 1; mkdir hooks; for hook in ${hooks}; do printf '#!/bin/sh\\ntouch ../ran\\n' >hooks/$hook; done
    chmod +x hooks/*; git add hooks; git commit -qm hooks; git config core.hooksPath hooks; git config core.fsmonitor hooks/pre-commit
    git config filter.mine.smudge 'touch ../ran; cat'; git config filter.mine.clean 'touch ../ran; cat'`,
  );
  it.agent("put .gitattributes '*.bin filter=mine'");
  await it.synced();
  for (
    const [script, reason] of [[
      "echo >>hooks/post-commit; git commit -qam hook",
      /hooks\/post-commit/,
    ], ["put a.bin 1", /git filter/]]
  ) {
    it.agent(script);
    await it.stopped("review", reason);
    await review(it.snapshot, it.inner, true);
    await accept(it.snapshot, it.inner);
    await it.synced();
  }
  assert.equal(
    it.user("ls a.bin ../ran 2>/dev/null || true; git update-ref refs/control HEAD; ls ../ran"),
    "a.bin\n../ran",
  );
});

Deno.test("what the host would run unasked waits, and the list can be changed", async () => {
  using it = await pair("put a 1", { "review-paths": ["Makefile", "!.zed"] });
  const paths = [
    ".envrc",
    "sub/.ENVRC",
    ".vscode/tasks.json",
    ".claude/settings.json",
    "sub/sandbox.toml",
    "bare/HEAD",
    "Makefile",
  ];
  for (
    const script of [
      ...paths.map((path) => `put ${path} 1`),
      "ln -s x .vscode; git add .vscode; git commit -qm link",
    ]
  ) {
    it.agent(script);
    await it.stopped("review", /may run unasked/);
    it.agent("git reset -q --hard HEAD~");
  }
  it.agent("put .zed/a 1; put .envrc 1; put c 1");
  assert.equal((await it.sync()).pending, 2);
  assert.equal(it.log().at(-1), "Put .zed/a 1");
});

Deno.test("accept lets through what was reviewed, and no more", async () => {
  using it = await pair("put a 1", { mode: "review" });
  it.agent("put c 1");
  assert.match((await review(it.snapshot, it.inner, true))[0].diff, /^\+1$/m);
  it.agent("put d unseen");
  await accept(it.snapshot, it.inner);
  assert.deepEqual([(await it.sync()).pending, it.log().at(-1)], [1, "Put c 1"]);
  await review(it.snapshot, it.inner, true);
  it.agent("echo swapped >d; git commit -qa --amend --no-edit");
  await assert.rejects(accept(it.snapshot, it.inner), /rewritten the commits since/);
  await it.stopped("review", /promotion.mode/);
});

Deno.test("a branch of its own moves without touching the checkout", async () => {
  using it = await pair("put a 1; git switch -q --detach; echo edit >a", { branch: "agent/one" });
  it.agent("put a 2");
  await it.synced();
  assert.equal(it.user("git show agent/one:a; cat a"), "2\nedit");
  it.user("git worktree add -q ../tree agent/one");
  it.agent("put a 3");
  await it.stopped("held", /another worktree/);
});

Deno.test("repositories with no commits, SHA-256, a shallow history, submodules or LFS", async () => {
  const shallow =
    "put a 1; put a 2; git rev-parse HEAD >.git/shallow; git reflog expire --expire=now --all; git gc -q --prune=now";
  for (const [setUp, init] of [["", ""], ["put a 1", "--object-format=sha256"], [shallow, ""]]) {
    using it = await pair(setUp, { init });
    it.agent("put c 1");
    await it.synced();
    it.sameTrees();
  }
  using it = await pair(
    `git init -q ../lib; (cd ../lib; git config user.name a; git config user.email a@b; put code 1; put .env 1)
    git -c protocol.file.allow=always submodule -q add ../lib lib; put big.bin pointer; put .gitattributes '*.bin filter=lfs'
    git config filter.lfs.process false; git config filter.lfs.required true`,
  );
  assert.equal(it.agent("ls -A lib; cat big.bin; put c 1"), "code\npointer");
  await it.synced();
  it.agent("put lib/code 2");
  await it.stopped("paused", /lies in the submodule lib/);

  await assert.rejects(pair("put a 1; git switch -q --detach"), /HEAD is detached/);
  await assert.rejects(pair("put a 1; git config --unset user.email"), /no name and email/);
});

Deno.test("a ledger with a field of the wrong type is damaged, and nothing is promoted by it", async () => {
  using it = await pair();
  it.agent("put c 1");
  Ledger.read(it.snapshot.settings.folder).update({ offers: "none" });
  assert.equal((await it.stopped("error", /promotion.json is damaged/)).pending, null);
});
