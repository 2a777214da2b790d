import assert from "node:assert/strict";
import { restoreMounts } from "../../../src/workspace/covers/mounts.ts";
import { findMountedRepositories } from "../../../src/git/mounted_repositories.ts";
import { gitFolderNotices } from "../../../src/workspace/covers/notices.ts";
import { covered } from "./fixture.ts";
import { pair } from "../snapshot/fixture.ts";

const noticesOf = (asked) => gitFolderNotices(asked, findMountedRepositories(asked)).join("\n");

/** For a live workspace at `folder` of the user's repository. */
function guarded(it, folder = "") {
  const source = it.snapshot.settings.root + folder;
  return { notices: noticesOf([{ source, target: "/w", readonly: false }]) };
}

function withVariable(name, value) {
  const before = Deno.env.get(name);
  Deno.env.set(name, value);
  return { [Symbol.dispose]: () => before ? Deno.env.set(name, before) : Deno.env.delete(name) };
}

const CONFIGURED = `put a 1; : >empty; : >tilde; : >nested
  git config --file idle core.hooksPath idle-hooks; git config --file idle include.path nested
  git config include.path ../empty; git config --add include.path '~/tilde'
  git config includeIf.onbranch:other.path ../idle; git config core.hooksPath '~/hooks'`;

Deno.test("live mode covers every path that git's config names, in force or not", async () => {
  using it = await pair(`${CONFIGURED}; git config --add include.path ../missing
    git init -q ../lib; git -C ../lib -c user.name=a -c user.email=a@b commit -q --allow-empty -m a
    git -c protocol.file.allow=always submodule -q add ../lib lib; git -C lib config core.hooksPath own`);
  using _ = withVariable("GIT_DIR", "/nonexistent");
  it.user("mkdir hooks idle-hooks lib/own");
  assert.deepEqual(
    await covered(it.snapshot.settings.root),
    ".gitmodules empty hooks idle idle-hooks lib/own nested tilde".split(" "),
  );
});

Deno.test("a commit to any of those paths waits for review", async () => {
  using it = await pair(CONFIGURED);
  using _ = withVariable("HOME", it.snapshot.settings.root);
  for (const path of ["hooks/pre-commit", "tilde", "empty", "nested", "idle-hooks/pre-commit"]) {
    it.agent(`put ${path} '# text'`);
    await it.stopped("review", /may run unasked/);
    it.agent("git reset -q --hard HEAD~");
  }
});

Deno.test("hooks are covered from a subfolder, from their own folder, and behind a link", async () => {
  using it = await pair("put web/hooks/pre-commit 1; git config core.hooksPath web/hooks");
  const { root } = it.snapshot.settings;
  assert.deepEqual(await covered(`${root}/web`), ["hooks"]);
  assert.deepEqual(await covered(`${root}/web/hooks`), ["pre-commit"]);
  it.user("ln -s hooks web/link; git config core.hooksPath web/link");
  assert.deepEqual(await covered(`${root}/web`), ["hooks", "link"]);
});

Deno.test("guards that cannot be checked are not taken to be in place", async () => {
  const guards = [{ source: "/", target: "/w", readonly: true }];
  await assert.rejects(restoreMounts({ mountinfo: () => "" }, guards), /cannot be checked/);
});

Deno.test("a token in git's config is told of wherever no cover can hide it", async () => {
  using it = await pair("put a 1; git remote add origin https://ghp_madeup@example.org/a.git");
  const source = it.snapshot.settings.root;
  const isTold = (isFrail) => (bind) => {
    const asked = [{ source, target: "/w", readonly: false, ...bind }];
    return /password or token/.test(gitFolderNotices(asked, [], isFrail));
  };
  const binds = [{}, { readonly: true }, { copy: { showsGit: true } }, {
    copy: { showsGit: false },
  }];
  assert.deepEqual(binds.map(isTold(true)), [false, true, false, false]);
  assert.deepEqual(binds.filter(isTold(false)), []);
});

Deno.test("repositories side by side in a folder need no notice", async () => {
  using it = await pair("put a 1; git init -q all/api; git init -q all/web; mkdir all/notes");
  assert.equal((await guarded(it, "/all")).notices, "");
});

Deno.test("where git will not work inside, that is said with a remedy that works", async () => {
  using it = await pair(`put a 1; git init -q --separate-git-dir ../apart.git apart
    git worktree add -q old; mv old moved; git worktree add -q .trees/one`);
  assert.doesNotMatch((await guarded(it)).notices, /\.trees/);
  for (const folder of ["apart", "moved"]) {
    const [, remedy] = /does not lead back.*?`(.*?)`/.exec(
      (await guarded(it, `/${folder}`)).notices,
    );
    it.user(`cd ${folder}; ${remedy} 2>&1`);
    assert.equal((await guarded(it, `/${folder}`)).notices, "");
  }
});
