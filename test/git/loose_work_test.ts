import assert from "node:assert/strict";
import { dirname } from "node:path";
import { repositoriesIn } from "../../src/inside/layer.ts";
import { looseWork } from "../../src/git/loose_work.ts";
import { pair } from "../workspace/snapshot/fixture.ts";

const NESTED = (folder) =>
  `git init -q ${folder}; (cd ${folder}; git config user.name A; git config user.email a@example.org; put f 1)`;
const SIDE = "git switch -qc side; put s 1; git switch -q main";
const SERVED =
  `git clone -q ../user lib; cd lib; git remote set-url origin https://example.org/lib.git
  git config user.name A; git config user.email a@example.org`;

/** What the agent does, and what would then be lost. `../layer` stands for the container's own. */
const CASES = [
  [
    "put c 1; put .gitignore out; mkdir out empty; touch out/built; git tag light; git branch merged",
    [],
  ],
  [
    "git worktree add -q ../layer/tree; git clone -q . ../layer/clone; mkdir -p x/.git y; touch y/.git",
    [],
  ],
  [
    "git init -q --bare fixture; touch fixture/{objects,refs}/keep; git add .; git commit -qm Fixture",
    [],
  ],
  [SERVED, []],
  [
    "git clone -q . ../layer/c; (cd ../layer/c; git -c user.name=A -c user.email=a@b.c commit -qm x --allow-empty); git pull -q ../layer/c",
    [],
  ],
  [`${SERVED}; put f 1`, ["1 commit in the repository agent/lib"]],
  [`${NESTED("app")}; git add app 2>/dev/null; git commit -qm App`, [
    "1 commit in the repository agent/app",
  ]],
  [`put .gitignore out; ${NESTED("out/$'a\\nb'")}`, ["1 commit in the repository agent/out/a\nb"]],
  [`${NESTED("app")}; git add app 2>/dev/null; git commit -qm App; rm -rf app/.git`, [
    "1 uncommitted change in agent",
  ]],
  ["git init -q --separate-git-dir ../layer/moved", ["1 commit in the repository layer/moved"]],
  ["git init -q app; touch app/new", ["1 uncommitted change in agent/app"]],
  [`git init -q --bare ../layer/b; ${SIDE}; git push -q ../layer/b side; git branch -qD side`, [
    "1 commit in the repository layer/b",
  ]],
  ["git worktree add -q ../layer/tree; touch ../layer/tree/new", [
    "1 uncommitted change in layer/tree",
  ]],
  ["git worktree add -q ../tree; echo 2 >../tree/a", ["1 uncommitted change in tree"]],
  ["git worktree add -q --detach ../tree; (cd ../tree; put c 1); rm -r ../tree", [
    "commits on a detached HEAD",
  ]],
  ["mkdir ../layer/x; echo gitdir: /nowhere >../layer/x/.git", [
    "the repository layer/x, which git cannot read",
  ]],
  [SIDE, ["the branch side, which is not merged into main"]],
  [`${SIDE}; git tag kept side; git branch -qD side`, ["the tag kept"]],
  ["git tag -am Release v1", ["the tag v1"]],
  ["git notes add -m Note", ["what is under refs/notes/commits"]],
  ["echo 2 >a; git stash -q", ["stashed changes"]],
  ["put c 1; echo 2 >a; GIT_SEQUENCE_EDITOR='sed -i \\$abreak' git rebase -qi --autostash HEAD^", [
    "stashed changes",
  ]],
  ["echo new >>.git/info/exclude; git config status.showUntrackedFiles no; touch new", [
    "1 uncommitted change in agent",
  ]],
  ["git update-index --assume-unchanged a; git update-index --skip-worktree b; echo 2 | tee a >b", [
    "2 uncommitted changes in agent",
  ]],
  ["mkdir -p .git/lfs/objects/ab; touch .git/lfs/objects/ab/cd", [
    "the content of files in Git LFS",
  ]],
];

Deno.test("all work that is not on main is found, and nothing else is", async (t) => {
  using it = await pair();
  const [workspace, folder] = [it.inner.worktree, dirname(it.inner.worktree)];
  it.agent("cp -a . ../fresh");
  for (const [script, expected] of CASES) {
    await t.step(script.split("\n")[0], async () => {
      it.agent(
        "rm -rf ../layer ../tree; find . -mindepth 1 -delete; cp -a ../fresh/. .; mkdir ../layer",
      );
      it.agent(script);
      const searches = [["workspace", workspace], ["repositories", `${folder}/layer`]];
      const found = await looseWork(it.inner, searches, [], new Date(0).toISOString());
      assert.deepEqual(found.map(({ what }) => what.replace(`${folder}/`, "")), expected);
    });
  }
});

Deno.test("in a filtered copy, a repository at the very top counts too", async () => {
  using it = await pair();
  it.agent("touch flows-back");
  const found = await looseWork(it.inner, [["histories", it.inner.worktree]], [], "2000-01-01");
  assert.deepEqual(found.map(({ what }) => what), [
    `1 commit in the repository ${it.inner.worktree}`,
  ]);
});

Deno.test("a layer's repositories are read from the engine's list of changes", () => {
  const diff = `C /tmp
A /tmp/tree/.git
A /tmp/tree/inner/.git
A /tmp/a b/.git
A /tmp/line
break/.git
D /opt/gone/.git
A /srv/bare/HEAD
A /srv/bare/objects
A /srv/bare/refs
A /srv/other/objects
A /host/main/.git
A /home/agent/.cargo/git/checkouts/x/.git
`;
  assert.deepEqual(repositoriesIn(diff, ["/host/main/.git"]), [
    "/srv/bare",
    "/tmp/a b",
    "/tmp/line\nbreak",
    "/tmp/tree",
  ]);
});
