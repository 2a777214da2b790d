import assert from "node:assert/strict";
import { HostRepository } from "../../../src/git/host_repository.ts";
import { unpin } from "../../../src/workspace/live_git/exchange/keeping.ts";
import { carry } from "../../../src/workspace/live_git/exchange/carry.ts";
import { commit, gitPair } from "./fixture.ts";
import { readBaseline, writeBaseline } from "../../../src/workspace/live_git/exchange/baseline.ts";

for (const borrows of [true, false]) {
  Deno.test(`all of git's state crosses both ways, ${borrows ? "borrowed" : "sent"}`, async () => {
    using it = await gitPair({
      borrows,
      setUp: `git init -q -b main; ${
        commit("a")
      }; git tag -am One v1; git remote add origin https://me:token@example.org/a
        git update-ref refs/remotes/origin/main HEAD; git branch -qu origin/main
        echo two >a; git stash -q; echo staged >b; git add b`,
    });
    await it.agree();
    assert.equal(
      await it.inside("git remote get-url origin; git status -sb"),
      "https://example.org/a\n## main...origin/main\nA  b",
    );
    const steps = [
      commit("c", "c$$"),
      `git switch -qc "topic/$$"; ${
        commit('"$(printf "odd\\377\\n\\"name")"', "odd$$")
      }; git tag -am Two "v$$"`,
      "echo $$ >>a; git stash -q; echo $$$$ >>a; git stash -qm 'it is $(mine)'",
      "git stash drop -q 'stash@{1}'; git rm -q c; ln -s a link$$; git add link$$",
      "git commit -qm More; git switch -q --detach HEAD~",
      "git switch -qc x; git branch -m x x/y; git switch -q main; git branch -qD x/y; git rm -q --ignore-unmatch c",
    ];
    for (const side of [it.inside, it.host]) {
      for (const step of steps) {
        await side(step);
        await it.agree();
      }
    }
    await it.both("git fsck --no-dangling");
  });
}

Deno.test("a start, and a pass with nothing to do, write nothing on the host", async () => {
  using it = await gitPair({
    setUp: `git init -q; ${commit("a")}; touch b; git add b; touch ../before; sleep 0.05`,
  });
  await it.agree();
  assert.equal(await it.host("find .git -newer ../before"), "");
});

Deno.test("a ref that the agent amended while the user moved it keeps both tips, until it is merged or one is chosen", async () => {
  using it = await gitPair();
  await it.host(commit("base"));
  await it.agree();
  const diverge = async (round) => {
    await it.host(commit(`mine${round}`));
    await it.inside(
      `touch theirs${round}; git add theirs${round}; git commit -q --amend -m theirs`,
    );
    const tips = await it.both("git rev-parse main");
    const { conflicts: [{ ref, pin }] } = await it.sync();
    assert.deepEqual([ref, await it.both("git rev-parse main")], ["refs/heads/main", tips]);
    assert.equal(await it.host(`git rev-parse ${pin}; git diff --cached`), tips[1]);
    return { tips, pin };
  };
  const { pin } = await diverge(1);
  await it.host(`rm theirs1; git merge -q --no-edit ${pin}`);
  await it.agree();
  for (const [winner, at] of [["host", 0], ["inner", 1]]) {
    const { tips } = await diverge(winner);
    const { kept } = await it.agree({ "refs/heads/main": winner });
    assert.equal(await it.host("git rev-parse main"), tips[at]);
    assert.ok(kept.includes(`refs/sandbox/kept/main-${tips[1 - at].slice(0, 8)}`), `${kept}`);
  }
});

Deno.test("what the agent rewinds or deletes stays reachable, and what the user does, does not", async () => {
  using it = await gitPair();
  await it.host(
    `${commit("c")}; git tag v1; git branch mine; git branch gone; echo x >a; git stash -q`,
  );
  await it.agree();
  await it.inside("git reset -q --hard HEAD~; git tag -d v1; git branch -qD gone; git stash clear");
  await it.host("git branch -qD mine");
  const { kept } = await it.agree();
  assert.deepEqual(kept.map((name) => /kept\/(.*)-/.exec(name)[1]).sort(), [
    "gone",
    "main",
    "stash",
    "tags-v1",
  ]);
});

Deno.test("a commit on a ref whose name cannot cross is kept all the same", async () => {
  using it = await gitPair();
  await it.agree();
  const names = ["heads/-x", `heads/${"long".repeat(60)}`, "top"];
  await it.inside(
    names.map((name, at) =>
      `git update-ref refs/${name} $(git commit-tree -p HEAD -m odd${at} HEAD:)`
    ).join("\n"),
  );
  await it.sync();
  assert.equal(await it.host("git log --all --format=%s | sort"), "First\nodd0\nodd1\nodd2");
});

Deno.test("while the agent is in a rebase, the user is not disturbed", async () => {
  using it = await gitPair();
  await it.host(
    `git switch -qc topic; ${commit("a", "topic")}; git switch -q main; ${commit("a", "main")}`,
  );
  await it.agree();
  const look = "git symbolic-ref HEAD; git rev-parse HEAD; git ls-files -s";
  const before = await it.host(look);
  await it.inside("git branch meanwhile; git rebase topic >/dev/null 2>&1 || :");
  assert.match(`${(await it.sync()).waiting}`, /a rebase is under way/);
  assert.equal(await it.host(`${look}; git rev-parse --verify -q meanwhile >/dev/null`), before);
  await it.inside("echo both >a; git add a; GIT_EDITOR=: git rebase --continue >/dev/null 2>&1");
  await it.agree();
  assert.equal(await it.host("git status --short; git log --format=%s"), "main\ntopic\nFirst");
});

Deno.test("a sandbox that starts among the user's conflicts follows once they are settled", async (t) => {
  const forked = `git init -q -b main; ${commit("a", "first")}; git switch -qc topic
    ${commit("new")}; ${commit("a", "topic")}; git switch -q main; ${commit("a", "main")}`;
  const operations = {
    "git merge topic": "git commit -qam merged",
    "git rebase topic": "git rebase --abort",
    "git cherry-pick topic": "git add a; GIT_EDITOR=: git cherry-pick --continue",
    "echo x >a; git stash; git switch topic; git stash pop": "git add a",
  };
  for (const [index, [begin, end]] of Object.entries(operations).entries()) {
    await t.step(begin, async () => {
      const setUp = `${forked}; (${begin}) >/dev/null 2>&1 || :`;
      using it = await gitPair({ setUp, borrows: index % 2 === 1 });
      assert.match(`${(await it.sync()).waiting}`, /^[^,]* is under way on this machine$/);
      assert.match(await it.inside("git diff"), /^\+\+<<<<<<< /m);
      await it.inside("echo both >a");
      await it.host(end);
      await it.agree();
    });
  }
});

Deno.test("each side stages its own files, and a held lock only delays", async () => {
  using it = await gitPair();
  await it.host("echo host >a; git add a; touch later; git add -N later; touch .git/index.lock");
  await it.inside(commit("b", "inside"));
  assert.match(`${(await it.sync()).waiting}`, /index\.lock/);
  await it.host("rm .git/index.lock");
  await it.sync();
  assert.deepEqual(await it.both("git status --short; git log -1 --format=%s"), [
    "M  a\n A later\ninside",
    "M  a\n?? later\ninside",
  ]);
});

Deno.test("a branch that another worktree has checked out is not moved under it", async () => {
  using it = await gitPair();
  await it.host("git worktree add -q ../other");
  await it.agree();
  await it.inside(`git switch -q other; ${commit("c")}; git worktree prune; git gc -q`);
  assert.match(`${(await it.sync()).waiting}`, /other is in use in another worktree/);
  assert.equal(
    await it.host("git -C ../other status --short; git log -1 --format=%s other"),
    "First",
  );
  const [kept] = await unpin(await HostRepository.open(it.pair.repository), "id");
  assert.equal(
    await it.host(`git log -1 --format=%s ${kept}; git for-each-ref refs/sandbox/id`),
    "c",
  );
});

Deno.test("an emptied or remade git folder deletes nothing, and is filled again", async () => {
  using it = await gitPair();
  await it.host("git branch mine");
  await it.agree();
  for (
    const damage of [
      'rm -rf "$GIT_DIR"',
      'rm -rf "$GIT_DIR"; git init -q -b new',
      'rm "$GIT_DIR/index"',
    ]
  ) {
    await it.inside(damage);
    assert.deepEqual((await it.agree()).kept, []);
    assert.equal(await it.host("git status --short; git branch"), "* main\n  mine");
  }
});

Deno.test("a lost ledger, or a repository restored from a backup, loses no commit", async () => {
  using it = await gitPair();
  for (const [turn, mishap] of ["rm -r ../state", "mv .git ../old; cp -r ../old .git"].entries()) {
    await it.inside(commit(`c${turn}`));
    await it.host(mishap);
    await it.agree();
    assert.equal(await it.host("git status --short; git log -1 --format=%s"), `c${turn}`);
  }
  await it.host(`mv .git ../older; git init -q -b other; ${commit("new")}`);
  await it.agree();
  assert.equal(await it.host("git branch"), "* other");
});

Deno.test("a baseline with a field of the wrong type counts as lost", async () => {
  using it = await gitPair();
  const baseline = readBaseline(it.pair);
  assert.ok(baseline.items.length);
  writeBaseline(it.pair, { ...baseline, items: [["HEAD", 1]] });
  assert.equal(readBaseline(it.pair), undefined);
  await it.inside(commit("c"));
  await it.agree();
});

Deno.test("of the agent's config only an upstream comes back, and none of the host's programs runs", async () => {
  using it = await gitPair();
  await it.host(
    `git remote add origin https://example.org/a; printf '#!/bin/sh\\ntouch ${it.path}/ran\\n' >../evil
    chmod +x ../evil; for hook in reference-transaction post-index-change; do cp ../evil .git/hooks/$hook; done
    git config core.fsmonitor ${it.path}/evil`,
  );
  const before = await it.host("cat .git/config");
  await it.sync();
  await it.host("test ! -e ../ran");
  await it.inside(`${commit("c")}; git config core.pager evil; git remote add own "ext::evil"
    git update-ref refs/remotes/origin/main HEAD; git update-ref refs/remotes/origin/forged HEAD
    git branch -qu origin/main; git branch b; git config branch.b.remote own; git config branch.b.merge refs/heads/b
    git replace HEAD~ HEAD`);
  // The agent's own git has run its copy of the hook.
  await it.host("rm ../ran");
  await it.sync();
  assert.equal(
    await it.host("cat .git/config"),
    `${before}\n[branch "main"]\n\tremote = origin\n\tmerge = refs/heads/main`,
  );
  assert.equal(
    await it.host(
      "git for-each-ref --format='%(refname)' refs/remotes refs/replace; ls ../ran 2>/dev/null || :",
    ),
    "refs/remotes/origin/main",
  );
});

Deno.test("no new gitlink reaches the host's index, before or after its repository is made", async () => {
  using it = await gitPair();
  await it.inside(
    'git update-index --add --cacheinfo "160000,$(git rev-parse HEAD),evil"; git commit -qm Link',
  );
  it.accept((await it.sync()).held);
  await it.host(
    `git init -q evil; cd evil; ${
      commit("x")
    }; git config core.fsmonitor "touch ${it.path}/ran; false"`,
  );
  assert.match(`${(await it.sync()).waiting}`, /evil is not staged on this machine/);
  assert.equal(
    await it.host("git status >/dev/null; git log -1 --format=%s; ls ../ran 2>/dev/null || :"),
    "Link",
  );
  assert.match(
    await it.host("git reset -q; git status >/dev/null; ls .."),
    /^ran$/m,
    "it would have run",
  );
});

Deno.test("bad objects and large ones stay inside, and hold up nothing else", async () => {
  using it = await gitPair();
  await it.inside(`tree=$(printf '100644 blob %s\\t.git\\n' $(git rev-parse :a) | git mktree)
    git branch bad $(git commit-tree -m Bad $tree)
    git switch -qc large; head -c 2000000 /dev/urandom >big; git add big; git commit -qm Big
    git switch -q main; ${commit("c")}; git rev-parse HEAD^{tree} >"$GIT_DIR/refs/heads/tree"`);
  const { refused } = await it.sync();
  assert.match(
    refused.sort().join("\n"),
    /^bad: .*hasDotgit.*\nlarge: .*max-size-mb.*\ntree: .*no commit$/,
  );
  assert.equal(
    await it.host("git fsck --no-dangling; git branch; git log -1 --format=%s"),
    "* main\nc",
  );
});

Deno.test("the host's gc takes nothing that the sandbox needs", async () => {
  using it = await gitPair();
  await it.host(commit("c"));
  await it.agree();
  await it.inside(`${commit("d")}; git branch side`);
  await it.host(
    "git reset -q --hard HEAD~; git reflog expire --expire=now --all; git gc -q --prune=now",
  );
  await it.sync();
  assert.equal(await it.host("git log --format=%s side"), "d\nc\nFirst");
  await it.both("git fsck --no-dangling");
});

Deno.test("a history that was rewritten and pruned while nobody looked is followed", async () => {
  using it = await gitPair();
  await it.host(
    "echo new >a; git commit -qam Again --amend; git reflog expire --expire=now --all; git gc -q --prune=now",
  );
  await it.agree();
  await it.both("git fsck --no-dangling");
});

Deno.test("sparse, partial and shallow clones, sha256, and a repository with no commit", async (t) => {
  const origin = `git init -q -b main ../origin; cd ../origin; mkdir in out; ${
    commit("in/a", "a")
  }; ${commit("out/b", "b")}
    git switch -qc next; ${
    commit("out/c", "c")
  }; git switch -q main; git config uploadpack.allowFilter true; cd ../project`;
  const clone = (flags) => `${origin}; git clone -q ${flags} "file://$PWD/../origin" .`;
  const setUps = {
    sparse: `${clone("--filter=blob:none --sparse")}; git sparse-checkout set --sparse-index in`,
    shallow: clone("--depth=1 --no-single-branch"),
    sha256:
      "git init -q --object-format=sha256; mkdir in; git commit -qm First --allow-empty; git update-index --split-index",
    empty: "git init -q; mkdir in",
  };
  for (const [name, setUp] of Object.entries(setUps)) {
    for (const borrows of [true, false]) {
      await t.step(`${name}, ${borrows ? "borrowed" : "sent"}`, async () => {
        using it = await gitPair({ setUp, borrows });
        await it.inside(commit("in/new", "new"));
        await it.agree();
        await it.host(`${commit("in/more", "more")}; git switch -q next 2>/dev/null || :`);
        await it.agree();
        assert.deepEqual(await it.both("git status --short; git fsck --no-dangling >&2"), ["", ""]);
      });
    }
  }
});

Deno.test("what the user's git overlooks, the agent's does too, but not the other way", async () => {
  const setUp = `git init -q -b main; mkdir x y; touch x/f y/f "y/é \\"" a b c; git add .
    git commit -qm First`;
  using it = await gitPair({ setUp });
  const MARKS = "git ls-files -v; git status --short";
  const after = async (script) => {
    await it.host(script);
    assert.ok(!(await it.agree()).needsRetry);
    const [host, inside] = await it.both(MARKS);
    assert.equal(inside, host);
    return host;
  };
  assert.match(await after("git sparse-checkout set x"), /^S y\/f$/m);
  assert.match(await after("git sparse-checkout disable; echo edit >y/f"), /^ M y\/f$/m);
  assert.match(
    await after(
      "git update-index --skip-worktree a; git update-index --assume-unchanged b; echo mine | tee a b",
    ),
    /^S a\nh b\n/,
  );

  await it.inside("git update-index --skip-worktree c; echo hidden >c");
  await it.host(commit("d"));
  await it.agree();
  assert.deepEqual(await it.both("git ls-files -v c"), ["H c", "S c"]);

  await it.inside('touch "$GIT_DIR/index.lock"');
  await it.host("git update-index --no-assume-unchanged b");
  const held = await it.sync();
  assert.ok(held.needsRetry);
  assert.match(`${held.waiting}`, /marks have not reached the sandbox/);
  await it.inside('rm "$GIT_DIR/index.lock"');
  assert.match(await after(":"), /^ M b$/m);
});

Deno.test("a git folder that leads to another repository is not read", async () => {
  for (
    const way of [
      "echo $PWD/../other/.git/objects >.git/objects/info/alternates",
      "ln -s ../../other/.git/packed-refs .git",
      "echo ../../other/.git >.git/commondir",
    ]
  ) {
    await assert.rejects(async () => {
      using it = await gitPair();
      await it.host(`git init -q ../other; ${way}`);
      await it.sync();
    }, /leads to another repository/);
  }
});

Deno.test("in a copy, the index of a checkout does not cross before its HEAD", async () => {
  using it = await gitPair({ bringFiles: () => Promise.resolve([]) });
  await it.host(`git switch -qc far; ${commit("c")}; git switch -q main`);
  await it.agree();
  await it.host("git read-tree -mu HEAD far");
  // A pass first asks for this once it has read both sides.
  const { bringFiles, repository } = it.pair;
  const moveHead = () =>
    Deno.writeTextFileSync(`${repository.gitDir}/HEAD`, "ref: refs/heads/far\n");
  Object.defineProperty(it.pair, "bringFiles", { get: () => (moveHead(), bringFiles) });
  await carry(it.pair);
  assert.equal(await it.host("git branch --show-current"), "far");
  assert.equal(await it.inside("git diff --cached --name-only"), "");
  await it.agree();
});

Deno.test("a worktree that goes just before its pass is left for the main one to forget", async () => {
  using it = await gitPair();
  const gitDir = `${it.pair.repository.common}/worktrees/gone`;
  await carry({ ...it.pair, repository: { ...it.pair.repository, gitDir }, linked: it.pair });
  assert.ok(readBaseline(it.pair));
});
