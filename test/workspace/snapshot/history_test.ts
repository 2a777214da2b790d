import assert from "node:assert/strict";
import * as fc from "fast-check";
import { forAll } from "../../support.ts";
import { pair } from "./fixture.ts";

Deno.test("contents, modes, names, messages and dates arrive intact", async () => {
  using it = await pair("put a 1; put b 1; put folder/c 1");
  const message =
    "Subject\n\n---\ndiff --git a/x b/x\n# no comment\nFrom 1234 Mon Sep 17\n\ncommit refs/heads/evil";
  it.agent(
    `printf 'x\\r\\ny\\r\\n' >crlf; head -c 9999 /dev/urandom >binary; chmod +x a; ln -s /etc/passwd link; git mv b renamed
    git rm -qr folder; echo >folder; echo >$'new\\nline "q" \\\\'; echo >$'latin\\xe9'; echo >'-rf é'; echo >':(top)*'
    git add -A; git commit -q --cleanup=verbatim --date='2001-02-03T04:05:06+0530' -m '${message}'
    git commit -q --allow-empty -m Empty; git rm -q folder link; put folder/back 1; put link/under 1`,
  );
  await it.synced();
  it.sameTrees();
  assert.equal(
    it.user("git log -1 --format=%aI%n%B HEAD~3"),
    `2001-02-03T04:05:06+05:30\n${message}`,
  );
  assert.equal(it.user("git log -1 --format=%s HEAD~2; git fsck --strict --no-dangling"), "Empty");
});

const HISTORIES = {
  "a merge keeps its commits": [
    "",
    "git switch -qc s; put c 1; put c 2; git switch -q main; put d 1; git merge -q s",
    ["Put d 1", "Put c 1", "Put c 2"],
  ],
  "a hand-made resolution": [
    "",
    "git switch -qc s; put a s; put c 1; git switch -q main; put a m; git merge -q s >/dev/null || { echo both >a; git commit -qam Resolve; }",
    ["Put a m", "Put c 1", "Resolve"],
  ],
  "an amend": ["put c 1", "echo 2 >c; git commit -qa --amend -m Amended", ["Put c 1", "Amended"]],
  "a new message alone": ["put c 1", "git commit -q --amend -m Reworded", ["Put c 1"]],
  "a rebase": ["put c 1; put d 1", "git switch -qc s HEAD~2; put e 1; git rebase -q s main", [
    "Put c 1",
    "Put d 1",
    "Put e 1",
  ]],
  "a reset": ["put c 1; put d 1", "git reset -q --hard HEAD~", [
    "Put c 1",
    "Put d 1",
    "Take back earlier changes",
  ]],
  "main merged into a branch, then moved to it": [
    "git switch -qc s; put c 1; git switch -q main; put d 1",
    "git switch -q s; git merge -q main; git switch -q main; git merge -q s",
    ["Put d 1", "Put c 1"],
  ],
  "an unrelated history": ["", "git switch -q --orphan new; put z 1; git branch -M main", [
    "Put z 1",
  ]],
};

for (const [name, [first, second, subjects]] of Object.entries(HISTORIES)) {
  Deno.test(`inner history: ${name}`, async () => {
    using it = await pair();
    for (const script of [first, second]) {
      it.agent(script);
      await it.synced();
      it.sameTrees();
    }
    assert.deepEqual(it.log().slice(2), subjects);
  });
}

Deno.test("the user may commit and edit alongside, even in the same file", async () => {
  using it = await pair("seq 20 >long; git add long; put a 1; put b 1");
  it.user(
    "sed -i 1s/.*/user/ long; git commit -qam Mine; echo staged >a; git add a; echo edited >b; echo >new",
  );
  it.agent("sed -i 20s/.*/agent/ long; git commit -qam Theirs");
  await it.synced();
  assert.equal(
    it.user("sed -n '1p;$p' long; git status --porcelain"),
    "user\nagent\nM  a\n M b\n?? new",
  );
});

Deno.test("an offer brings the user's commits in unnamed, and its merge ends a collision", async () => {
  using it = await pair("put a 1; put .env 1", { exclude: ["*.key"] });
  assert.equal(await it.offer(), false);
  it.user("put a user; put c 1; put new.key 1; put .env 2");
  it.agent("put a agent; put d 1");
  await it.stopped("paused", /a was changed both/);
  assert.equal(await it.offer(), true);
  assert.equal(it.agent("git ls-tree --name-only upstream"), "a\nc");
  assert.doesNotMatch(
    it.agent("git cat-file --batch-all-objects --batch | grep -av '^[0-9a-f]* '"),
    /The User|user@example|Put c/,
  );

  it.user("put c 2");
  it.agent("git merge -q upstream >/dev/null || { echo both >a; git commit -qam Merged; }");
  await it.synced();
  assert.equal(it.user("cat a c d new.key .env; git status --porcelain"), "both\n2\n1\n1\n2");
  await it.offer();
  it.agent("git merge -q upstream; put c 3");
  await it.synced();
  assert.deepEqual(it.log().slice(-3), ["Put d 1", "Merged", "Put c 3"]);
});

const file = fc.constantFrom("x", "y", "z/z");
const token = fc.integer({ min: 0, max: 99 });
const AGENT = [
  fc.tuple(file, token).map(([name, text]) => `put agent/${name} ${text} || true`),
  file.map((name) =>
    `git rm -q --ignore-unmatch agent/${name}; git commit -q --allow-empty -m Remove`
  ),
  token.map((text) =>
    `echo ${text} >amended; git add amended; git commit -q --allow-empty --amend -m Amend`
  ),
  fc.constant("git reset -q --hard HEAD~ 2>/dev/null || true"),
  fc.tuple(file, token, fc.constantFrom("merge -q -X theirs", "rebase -q -X theirs")).map((
    [name, text, join],
  ) =>
    `git switch -qC side HEAD~ 2>/dev/null || git switch -qC side; put agent/${name} s${text} || true; git switch -q main
    git ${join} side >/dev/null 2>&1 || { git rebase --abort || git merge --abort; } 2>/dev/null || true`
  ),
];
const USER = [
  fc.tuple(file, token).map(([name, text]) =>
    `git switch -q main; put user/${name} ${text} || true`
  ),
  token.map((text) => `echo ${text} >draft`),
  fc.constantFrom("git switch -qC elsewhere", "git switch -q --detach", "git switch -q main"),
];

Deno.test("random inner histories against random user activity: nothing lost, nothing doubled", async () => {
  const move = fc.oneof(
    { weight: 4, arbitrary: fc.oneof(...AGENT).map((script) => ["agent", script]) },
    { weight: 2, arbitrary: fc.oneof(...USER).map((script) => ["user", script]) },
    { weight: 2, arbitrary: fc.constant(["sync"]) },
  );
  await forAll(
    fc.asyncProperty(fc.array(move, { minLength: 6, maxLength: 16 }), async (moves) => {
      using it = await pair("put .env secret; put user/x 1");
      const mine = () => it.user("git ls-tree -r main user .env; cat draft 2>/dev/null || true");
      const pass = async () => {
        const [before, tip] = [mine(), it.user("git rev-parse main")];
        const { state, reason } = await it.sync();
        assert.ok(["idle", "held"].includes(state), reason);
        assert.equal(mine(), before);
        it.user(`git merge-base --is-ancestor ${tip} main`);
      };
      for (const [who, script] of moves) {
        if (who === "sync") await pass();
        else it[who](script);
      }
      it.user("git switch -q main");
      await pass();
      const theirs = "git ls-tree -r main agent amended";
      assert.equal(it.user(`${theirs}; git status --porcelain -uno`), it.agent(theirs));
      const log = it.log();
      await pass();
      assert.deepEqual(it.log(), log);
    }),
    10,
  );
});
