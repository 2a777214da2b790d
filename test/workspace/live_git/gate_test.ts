import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toByteString } from "../../../lib/bytes.ts";
import { run } from "../../../lib/process.ts";
import { HostRepository } from "../../../src/git/host_repository.ts";
import { moveAlone } from "../../../src/workspace/live_git/exchange/late_moves.ts";
import { harmsOneOf, withLinesFor } from "../../../src/workspace/live_git/exchange/secrets.ts";
import { forAll, scratchFolder } from "../../support.ts";
import { commit, gitPair } from "./fixture.ts";

const FIRST = `git init -q -b main; mkdir .vscode conf; echo one | tee a b .envrc .vscode/x conf/a
  git add .; git commit -qm First`;
/** All of the user's that the agent's git can move. */
const USERS = `git for-each-ref refs/heads refs/tags refs/remotes; git symbolic-ref -q HEAD || :
  git rev-parse HEAD; git ls-files -s; git stash list`;
const BLOB = "$(echo evil | git hash-object -w --stdin)";
const put = (path, mode = "100644", oid = BLOB) =>
  `git update-index --add --replace --cacheinfo "${mode},${oid},${path}"`;
const link = (path, target) =>
  put(path, "120000", `$(printf ${target} | git hash-object -w --stdin)`);
const pathsOf = ({ held }) => held?.changes.map(({ path }) => path).sort() ?? [];

/** Each leaves the sandbox's git with `path` somewhere, by the way that `add` puts it in the index. */
const waysOf = (add) => ({
  "a commit": `${add}; git commit -qm x`,
  "a commit that the next takes back":
    `${add}; git commit -qm x; git read-tree HEAD~; git commit -qm y`,
  "a detached commit": `git switch -q --detach; ${add}; git commit -qm x`,
  "a tag": `${add}; git tag -am v v $(git commit-tree -m x $(git write-tree)); git reset -q`,
  "a merge alone":
    `${add}; git branch m $(git commit-tree -m x -p HEAD -p $(git commit-tree -m y HEAD:) $(git write-tree))
    git reset -q`,
  "a stash's untracked files": `${add}; u=$(git commit-tree -m u $(git write-tree)); git reset -q
    git stash store -m s $(git commit-tree -m s -p HEAD -p $(git commit-tree -m i -p HEAD HEAD:) -p $u HEAD:)`,
  "a forged remote branch":
    `${add}; git update-ref refs/remotes/origin/main $(git commit-tree -m x $(git write-tree))
    git reset -q; git branch -qu origin/main`,
  "the index": add,
});

/** Has the agent do each in turn, and sees that the user's repository stays as it was. */
async function staysInside(t, it, scripts, check) {
  const before = await it.host(USERS);
  const start = await it.host("git rev-parse HEAD");
  for (const [name, script] of Object.entries(scripts)) {
    await t.step(name, async () => {
      await it.inside(script);
      check(await it.sync(), name);
      assert.equal(await it.host(USERS), before);
    });
    await it.inside(`git symbolic-ref HEAD refs/heads/main; git reset -q ${start}; git stash clear
      for ref in tags/v heads/m remotes/origin/main; do git update-ref -d refs/$ref; done`);
  }
  await it.agree();
}

Deno.test("nothing that would write over a secret reaches the user", async (t) => {
  using it = await gitPair({
    setUp: `${FIRST}; git remote add origin https://example.org/a; ${commit(".env", "old")}
      git rm -q .env; git commit -qm Untrack; echo real | tee .env conf/é.key`,
    secrets: [".env", toByteString("conf/é.key")],
  });
  await staysInside(t, it, {
    ...waysOf(put(".env")),
    "another spelling": `${put(`CONF/${"É".normalize("NFD")}.key`)}; git commit -qm x`,
    "a folder in its place": `${put(".env/x")}; git commit -qm x`,
    "a link above it": `${link("conf", "x")}; git commit -qm x`,
    "a branch that goes back to an old commit": "git reset -q HEAD~",
    "a new branch there": "git branch m HEAD~",
  }, ({ refused, waiting, held }, name) => {
    assert.equal(held, undefined);
    assert.match(`${name === "the index" ? waiting : refused}`, /secret.*Have (it|the agent)/);
  });

  await t.step("it is not pinned, and the rest crosses", async () => {
    await it.inside(`git switch -qc bad; git add -f .env; git commit -qm Bad; git switch -q main
      echo real >.env; ${commit("c")}; echo two >a; git add -f a .env`);
    await it.sync();
    assert.equal(
      await it.host("git log --all --format=%s -- .env c; git diff --cached --name-only"),
      "c\nUntrack\nold\na",
    );
  });
  await t.step("with no secret there, it crosses", async () => {
    it.pair.secrets = [];
    await it.agree();
  });
});

Deno.test("an excluded file that is not tracked is as safe as a secret", async () => {
  using it = await gitPair({ isLeftOut: (path) => path.endsWith(".pem") });
  await it.host("echo real >key.pem");
  await it.inside(
    `${put("new.pem")}; git commit -qm New; git branch new; ${put("key.pem")}; git commit -qm Key`,
  );
  assert.match(
    `${(await it.sync()).refused}`,
    /^a commit on main, since a checkout of its key\.pem/,
  );
  assert.equal(await it.host("git log --branches --format=%s | sort"), "First\nNew");
});

Deno.test("git inside overlooks the secrets, as their list changes", async () => {
  using it = await gitPair({
    setUp: `${FIRST}; echo real | tee a .env later; echo own >>.git/info/exclude; touch own`,
    secrets: [".env", "a"],
  });
  assert.equal(await it.inside("git status --short"), "?? later");
  it.pair.secrets = ["b", "later"];
  await it.host("echo real >b");
  await it.sync();
  assert.equal(await it.inside("git status --short"), " M a\n?? .env");
  assert.equal(
    await it.inside("git stash -qu; git add -A; git clean -qfd; git reset -q --hard; cat b later"),
    "real\nreal",
  );
  assert.match(await it.inside("git add -f later 2>&1"), /^sandbox: later is a stand-in.*reset/);
  await it.inside("git reset -q; git rm -q --cached --sparse b; git commit -qm Untrack");
  assert.match(`${(await it.sync()).refused}`, /checkout of its b would/);
});

Deno.test("a secret's line in info/exclude matches it, and a change there is harmful", () => {
  const unit = fc.constantFrom(...'ab *?[]\\!#\né"\t');
  const names = fc.uniqueArray(fc.string({ unit, minLength: 1, maxLength: 4 }), { minLength: 1 });
  return forAll(
    fc.asyncProperty(names, async (all) => {
      const secrets = all.map(toByteString);
      using scratch = scratchFolder(Object.fromEntries([...all, "plain"].map((it) => [it, ""])));
      const git = (...args) => run(["git", "-C", scratch.path, ...args]);
      await git("init", "-q");
      const lines = Uint8Array.from(withLinesFor(secrets, undefined), (it) => it.charCodeAt(0));
      Deno.writeFileSync(`${scratch.path}/.git/info/exclude`, lines);
      assert.equal((await git("status", "--short")).stdout, "?? plain\n");
      const paths = [...secrets, "plain"];
      assert.deepEqual(paths.filter((path) => harmsOneOf(secrets)({ path })), secrets);
    }),
    15,
  );
});

Deno.test("a change to what the host runs waits, however it is wrapped", async (t) => {
  using it = await gitPair({
    setUp: `${FIRST}; git remote add origin https://example.org/a; ln -s conf/a .exrc
      git add .exrc; git commit -qm Link`,
  });
  const committed = (script) => `${script}; git commit -qm x`;
  const others = {
    "sandbox.toml": committed(put("sandbox.toml")),
    "bare/HEAD": committed(put("bare/HEAD")),
    ".github": committed(link(".github", "conf")),
    ".vſcode/tasks.json": committed(put(".vſcode/tasks.json")),
    ".vscode/x": committed("git rm -q --cached .vscode/x"),
    "conf/a": committed(put("conf/a")),
    "sub": committed(put("sub", "160000", "$(git rev-parse HEAD)")),
  };
  await staysInside(t, it, { ...waysOf(put(".envrc")), ...others }, (result, name) => {
    assert.deepEqual(pathsOf(result), [name in others ? toByteString(name) : ".envrc"]);
    assert.deepEqual([result.refused, result.conflicts], [[], []]);
  });

  await t.step("no upstream leads to its pin", async () => {
    await it.inside(`${committed(put(".envrc"))}; git config branch.main.remote .
      git config branch.main.merge refs/sandbox/id/main-$(git rev-parse --short=8 HEAD)`);
    await it.sync();
    assert.equal(await it.host("git config branch.main.remote"), "origin");
  });
});

Deno.test("what the user's own history has crosses with no question", async () => {
  using it = await gitPair({
    setUp: `${FIRST}; git branch topic; ${commit(".envrc", "two")}; git rm -q .vscode/x
      git commit -qm Drop; git switch -q topic; ${commit("c")}`,
  });
  for (
    const script of [
      "git switch -qc merged; git merge -q --no-edit main",
      "git switch -qc picked topic; git cherry-pick main~ main >/dev/null",
      "git switch -q topic; git rebase -q main",
      "git revert --no-edit main~ >/dev/null",
      "git switch -q --detach main~2",
    ]
  ) {
    await it.inside(script);
    await it.agree();
  }
  await it.host("echo staged >.envrc; git add .envrc");
  await it.agree();
  await it.inside("git commit -qm Theirs");
  await it.agree();
});

Deno.test("while a commit waits, other branches cross, and it follows once accepted", async () => {
  using it = await gitPair({ setUp: `${FIRST}; git branch other` });
  await it.inside("echo second | tee a .envrc; git commit -qam Both");
  const { held } = await it.sync();
  assert.equal(await it.host("git status --short"), " M .envrc\n M a");
  await it.inside(`git switch -q other; ${commit("c")}`);
  await it.sync();
  assert.equal(await it.host("git status -sb; git log -1 --format=%s"), "## other\nc");

  // The agent's main is not the user's, so its HEAD must not follow theirs.
  await it.host("git switch -q main");
  await it.sync();
  assert.equal(await it.inside("git branch --show-current; git diff --cached"), "other");
  it.accept(held);
  await it.agree();
  assert.equal(await it.host("git log -1 --format=%s"), "Both");
});

Deno.test("a branch that both have moved is a conflict only after the review", async () => {
  using it = await gitPair({ setUp: FIRST });
  await it.inside("echo two >.envrc; git add .envrc; git commit -q --amend -m two");
  await it.host(commit("c"));
  const { held, conflicts } = await it.sync();
  it.accept(held);
  assert.deepEqual([conflicts.length, (await it.sync()).conflicts.length], [0, 1]);
});

Deno.test("a discard takes the commits back, keeps them, and leaves the other edits staged", async (t) => {
  for (const begin of [":", "git switch -qc new", "git switch -q --detach"]) {
    await t.step(begin, async () => {
      using it = await gitPair({ setUp: FIRST });
      await it.inside(
        `${begin}; echo second | tee a .envrc; git rm -q .vscode/x; git commit -qam All`,
      );
      await it.sync();
      assert.deepEqual(pathsOf(await it.sync({}, [".envrc"])), [".vscode/x"]);
      await it.sync({}, [".vscode/x"]);
      const { kept } = await it.agree();
      assert.equal(
        await it.host(`git status -sb; git log -1 --format=%s ${kept[0]}`),
        "## main\n M .envrc\n D .vscode/x\nM  a\nAll",
      );
      await it.inside(`git branch again ${await it.host(`git rev-parse ${kept[0]}`)}`);
      assert.deepEqual(pathsOf(await it.sync()), [".envrc", ".vscode/x"]);
    });
  }
});

Deno.test("what waited in a git folder that has gone can still be let through", async () => {
  using it = await gitPair({ setUp: `${FIRST}; git branch both` });
  await it.inside(
    `git switch -q both; ${commit(".envrc", "two")}; git switch -qc new; ${commit("c")}`,
  );
  await it.sync();
  await it.inside('rm -rf "$GIT_DIR"');
  await it.agree();
  await it.host("git branch -f both $(git commit-tree -m Mine -p HEAD HEAD:)");
  const unmoved = await moveAlone(await HostRepository.open(it.pair.repository), it.left[0].moves);
  assert.match(`${unmoved}`, /^\w{8} was on both$/);
  await it.agree();
  assert.equal(await it.host("git status -sb; git log --format=%s"), "## new\nc\ntwo\nFirst");
});

Deno.test("the history of a repository that the agent made passes the gate too", async () => {
  const setUp = `git init -q -b main; ${commit("a")}; git branch clean; ${commit(".envrc", "run")}
    git tag v1; echo more >a; git stash -q; git replace clean main; git switch -q --detach`;
  using it = await gitPair({ setUp, borrows: false, isAgents: true });
  const { held } = await it.sync();
  assert.equal(
    await it.host("git for-each-ref --format='%(refname)' | grep -v sandbox; git ls-files"),
    "refs/heads/clean",
  );
  it.accept(held);
  await it.agree();
  assert.equal(
    await it.host("git status -s; git log --format=%s v1; git stash list | wc -l"),
    "run\na\n1",
  );
});
