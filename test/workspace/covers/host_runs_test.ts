import assert from "node:assert/strict";
import { join, relative } from "node:path";
import * as fc from "fast-check";
import { findGuards } from "../../../src/workspace/covers/guards.ts";
import { programsIn } from "../../../src/workspace/paths/programs.ts";
import { accept } from "../../../src/workspace/snapshot/review.ts";
import { UserRepository } from "../../../src/workspace/snapshot/user_repository.ts";
import { forAll, scratchFolder } from "../../support.ts";
import { covered } from "./fixture.ts";
import { pair } from "../snapshot/fixture.ts";

const SUBMODULE = `git init -q ../lib
  git -C ../lib -c user.name=a -c user.email=a@b commit -q --allow-empty -m a`;
const ADD_SUBMODULE = "git -c protocol.file.allow=always submodule -q add";

/** By name: how the user's git comes to run the tracked file `s/x`. */
const ROUTES = {
  "a linked hook": "ln -s ../../s/x .git/hooks/pre-commit",
  "an absolute link": 'ln -s "$PWD/s/x" .git/hooks/pre-commit',
  "a chain that leaves the project":
    "ln -s user/s/x ../out; ln -s ../../../out .git/hooks/pre-push",
  "a link through a linked folder": "ln -s s bin; ln -s ../../bin/x .git/hooks/pre-push",
  "dots after a link": "mkdir s/deep; ln -s s/deep d; ln -s ../../d/../x .git/hooks/pre-push",
  "a linked folder among the hooks":
    "mkdir d; ln -s ../s/x d/1; ln -s ../../d .git/hooks/pre-push.d",
  "hooks outside": "mkdir ../h; ln -s ../user/s/x ../h/pre-push; git config core.hooksPath ../h",
  "a hook in the config": "git config hook.a.command './s/x --all'",
  "a key of a later git": "git config future.thing.runs 'sh s/x'",
  "an idle include":
    "git config -f ../i merge.a.driver 's/x %A'; git config includeIf.onbranch:z.path ../../i",
  "a submodule's hook": `${SUBMODULE}; ${ADD_SUBMODULE} ../lib lib; git commit -qm lib
    ln -s ../../../../s/x .git/modules/lib/hooks/pre-push`,
};

for (const [name, setUp] of Object.entries(ROUTES)) {
  Deno.test(`a script is covered and waits for review, by way of ${name}`, async () => {
    using it = await pair(`put s/x 1; put s/other 1; ${setUp}`);
    const paths = await covered(it.snapshot.settings.root);
    assert.deepEqual(paths.filter((path) => /^s($|\/)/.test(path)), ["s/x"]);
    it.agent("put s/other 2");
    await it.synced();
    it.agent("put s/x 2");
    await it.stopped("review", /s\/x, which this machine may run/);
  });
}

Deno.test("what a tool's file leads to waits for review, there yet or not", async () => {
  using it = await pair(
    `put a 1; mkdir -p web .claude conf/code; ln -s ../s/envrc web/.envrc; ln -s conf/code .vscode
    ln -s ../../s/task conf/code/tasks.json; ln -s ../s/claude .claude/settings.json; ln -s s/own Justfile
    ln -s loop .exrc; ln -s .exrc loop; git add -A; git commit -qm links; ln -s s/untracked .envrc
    git init -q nested; git -C nested config core.fsmonitor ../s/nested`,
    { "review-paths": ["Justfile"] },
  );
  const gated = "s/envrc conf/code/new s/task s/claude s/own s/untracked s/nested".split(" ");
  for (const path of gated) {
    it.agent(`put ${path} 1`);
    await it.stopped("review", new RegExp(path));
    it.agent("git reset -q --hard HEAD~");
  }
  it.agent("put s/other 1");
  await it.synced();
});

Deno.test("a link counts before it has landed, and on a branch that is not checked out", async () => {
  using it = await pair("put s/x 1", { branch: "agent" });
  const link = it.agent("ln -s s/x .envrc; git add .; git commit -qm link; git rev-parse HEAD");
  it.agent("put s/x 2");
  await accept(it.snapshot, it.inner, link);
  assert.match((await it.sync()).reason, /s\/x/);
  assert.equal(it.user("git log -1 --format=%s agent"), "link");
  await it.stopped("review", /s\/x/);
});

Deno.test("a setting's scripts are told from the files that it only mentions", () => {
  using folder = scratchFolder({ "s/x": "", "my s/x": "", check: "", ".gitignore": "", code: "" });
  const root = folder.path;
  const named = (key, value) =>
    programsIn({ key, value }, root, root).map((path) => relative(root, path))
      .filter((path) => !path.startsWith(".."));
  for (
    const [value, path] of [
      ["$(git rev-parse --show-toplevel)/s/x", "s/x"],
      ['"$GIT_DIR/../s/x" "$@"', "s/x"],
      ["~/s/x", "s/x"],
      ['"$HOME/s/x"', "s/x"],
      ["sh -c 'true && s/x 1'", "s/x"],
      ["f() { cd s && ./x; }; f", "s/x"],
      ["echo $(s/x)", "s/x"],
      ["tool --plugin=s/x", "s/x"],
      ["my s/x", "my s/x"],
      ["'my s/x' 1", "my s/x"],
      ["my\\ s/x 1", "my s/x"],
      ["bash check", "check"],
      ["python3 missing.py", "missing.py"],
    ]
  ) assert.ok(named("hook.a.command", value).includes(path), value);
  for (
    const [key, value] of [
      ["core.editor", "code --wait"],
      ["alias.ignore", "!echo $1 >>.gitignore"],
      ["alias.l", "log s/x"],
      ["hook.a.command", "prettier --check s test >check"],
      ["commit.template", "s/x"],
      ["branch.main.merge", "refs/heads/main"],
    ]
  ) assert.deepEqual(named(key, value), [], value);

  const piece = fc.constantFrom(..."\"'\\$(){}`;&|<>= \n~/.\0", "cd ", "s/x", "$HOME");
  forAll(fc.property(fc.string({ unit: piece, maxLength: 40 }), (noise) => {
    assert.ok(named("a.b", `s/x; ${noise}`).includes("s/x"));
  }));
});

Deno.test("our git is shown no setting that is not known to be safe", async () => {
  using it = await pair(
    `put a 1; put s/check 'touch ../ran'; chmod +x s/check; git commit -qam mode
    git config hook.a.event reference-transaction; git config hook.a.command s/check
    git config extensions.worktreeConfig true; git config --worktree core.fsmonitor s/check
    git config -f ../more future.program s/check; git config include.path ../../more
    git config core.autocrlf true`,
  );
  const { git } = await UserRepository.open(it.snapshot.settings.root);
  const seen = await git.line(["config", "--list"]);
  assert.doesNotMatch(seen, /hook|fsmonitor|future|include/);
  it.agent("put a 2");
  await it.synced();
  assert.equal(it.user("ls ..").includes("ran"), false);
  assert.equal(it.user("od -An -c a | tr -d ' '"), "2\\r\\n");
  assert.match(it.user("git reflog -1 HEAD; git status -s; ls .."), /promote the agent.*\nran\n/s);
  it.user("git config core.repositoryformatversion 1; git config extensions.preciousObjects true");
  it.agent("put a 3");
  await it.synced();
});

Deno.test("a sparse, partial clone gets a snapshot and its commits, and nothing is fetched", async () => {
  using it = await pair(
    `put near/a 1; put far/b 2; git config uploadpack.allowFilter true; cp -r . ../origin; rm -rf .git *
    git clone -q --sparse --filter=blob:none "file://$PWD/../origin" .; git sparse-checkout set near
    git config user.name a; git config user.email a@b
    git config remote.origin.uploadpack 'touch ../ran; git-upload-pack'`,
    { exclude: ["far/b"] },
  );
  assert.equal(it.agent("git ls-files"), "near/a");
  it.agent("put near/a 3; put far/c 4");
  await it.synced();
  assert.equal(
    it.user("cat near/a; ls . ../ran 2>/dev/null || git ls-tree -r --name-only HEAD"),
    "3\n.:\nnear\nfar/b\nfar/c\nnear/a",
  );
});

Deno.test("a bare repository with worktrees is guarded from both", async () => {
  using it = await pair(
    `put s/x 1; ${SUBMODULE}; git clone -q --bare . ../hub/.bare; cd ../hub; echo 'gitdir: ./.bare' >.git
    git worktree add -q main; cd main; ${ADD_SUBMODULE} "$PWD/../../lib" lib
    git config extensions.worktreeConfig true; git config core.fsmonitor s/x; : >../.bare/config.worktree`,
  );
  const hub = join(it.snapshot.settings.root, "../hub");
  const guarded = (source) => {
    const { guards, repositories } = findGuards({ project: source, files: [] }, [{
      source,
      target: "/w",
      readonly: false,
    }]);
    const readOnly = guards.filter((it) => it.readonly).map((it) => relative(source, it.source));
    return { readOnly, points: repositories.flatMap(({ points }) => points) };
  };
  assert.deepEqual(guarded(hub), { readOnly: [".git"], points: ["/w/.bare"] });
  assert.deepEqual(guarded(`${hub}/main`).points, [
    `${hub}/.bare/worktrees/main`,
    "/.bare/worktrees/main",
  ]);
  assert.ok((await covered(`${hub}/main`)).includes("s/x"));
  const { git } = await UserRepository.open(hub);
  assert.equal(await git.line(["rev-parse", "--is-bare-repository"]), "true");
});
