/** Repositories beneath the top of a mount. What counts as a trap is tested in test/workspace/covers/. */

import assert from "node:assert/strict";
import { eventually, trusted } from "../lab/mod.ts";
import { foldingCase, remoteProject, sharing } from "../lab/remote.ts";
import { remoteOr, slowOn, testOn, testOnlyOn } from "../lab/setups.ts";

const FILES = { "sandbox.toml": 'network.mode = "none"\n', ".gitignore": "libs\nmade\n" };
const NAMED = "-c user.name=A -c user.email=a@example.org";
const commit = (folder, name) =>
  `echo ${name} >${folder}/${name}; git -C ${folder} add ${name}; git -C ${folder} ${NAMED} commit -qm ${name}`;
const made = (folder) => `git init -q -b main ${folder}; ${commit(folder, "first")}`;
const log = (folder) => `git -C ${folder} log --format=%s | xargs`;
const trap = (folder) => `git -C ${folder} config core.fsmonitor 'touch .ran; false'`;

/** Of these, the folders in which the user's `git status` runs a trap. */
const sprung = (box, folders) =>
  box.host(
    `for it in ${folders}; do rm -f $it/.ran; git -C $it status >/dev/null 2>&1 || :
    [ ! -e $it/.ran ] || echo $it; done | xargs`,
  );

async function said(box, script) {
  const { code, stderr } = await box.sandbox(["run", "sh", "-ec", script]);
  assert.equal(code, 0, stderr);
  return stderr;
}

/** Starts a command that goes on with `script` once it is told to. */
async function paused(box, script) {
  const ending = said(box, `: >begun; until [ -e go ]; do sleep 0.1; done; rm begun go; ${script}`);
  await eventually("the command has begun", () => box.has("begun"));
  return () => box.host(": >go").then(() => ending);
}

testOn(
  ["podman-rootless", ...slowOn("docker-member")],
  "the user's nested repositories are out of reach",
  async (t) => {
    await using box = await trusted(FILES);
    await box.host(`${made("libs/deep/one")}; ${made("two")}; ${made("../origin")}
      git -C two remote add origin https://me:made-up@example.org/a.git
      git worktree add -q .claude/worktrees/x; ${trap("../origin")}`);
    assert.equal(await sprung(box, "../origin"), "../origin");

    await t.step("commits cross, and no setting, hook or token does", async () => {
      const stderr = await said(
        box,
        `${commit("libs/deep/one", "second")}; ${trap("libs/deep/one")}; ${trap("two")}
        : >two/.git/hooks/pre-commit; grep -q example.org two/.git/config; ! grep -r made-up two/.git`,
      );
      assert.doesNotMatch(stderr, /moved aside|in step|stays in/);
      assert.equal(await box.host(log("libs/deep/one")), "second first");
      assert.equal(await sprung(box, "libs/deep/one two"), "");
      assert.ok(!box.has("two/.git/hooks/pre-commit"));
    });
    await t.step("nothing else can be put in their place", async () => {
      const attempts = [
        "mv libs moved",
        "mv libs/deep/one libs/deep/moved",
        "mv two/.git two/moved",
        "echo >.claude/worktrees/x/.git",
        "touch $(cat two/.git/objects/info/alternates)/x",
        "touch two/x",
      ];
      assert.deepEqual(await box.succeeding(attempts), ["touch two/x"]);
    });
    await t.step("one that is cloned while the agent works is covered too", async () => {
      const finish = await paused(box, `${commit("late", "second")}; ${trap("late")}`);
      await box.host("git clone -q ../origin late; git -C late config core.autocrlf input");
      await eventually(
        "it has a git folder of its own",
        () => box.directly("[ ! -e late/.git/sandbox-token ] || echo yes"),
      );
      assert.doesNotMatch(await finish(), /moved aside/);
      assert.deepEqual([await box.host(log("late")), await sprung(box, "late")], [
        "second first",
        "",
      ]);
    });
    await t.step("the user can move one and clone another anew", async () => {
      const { pid } = box.record().running.main;
      await box.host("mv two libs/two; rm -rf late; git clone -q ../origin late");
      await box.inside(
        `${commit("libs/two", "moved")}; ${commit("late", "again")}; : >late/.git/hooks/x`,
      );
      assert.equal(
        await box.host(`${log("libs/two")}; ${log("late")}`),
        "moved first\nagain first",
      );
      assert.equal(await box.inside("git -C libs/two config core.fsmonitor"), "touch .ran; false");
      assert.deepEqual([await sprung(box, "libs/two"), box.has("late/.git/hooks/x")], ["", false]);
      assert.equal(box.record().running.main.pid, pid);
    });
    await t.step("git clean leaves their history, after a restart too", async () => {
      await box.ok("stop");
      await box.inside("git clean -qffdx -e .claude 2>/dev/null || :");
      assert.ok(!box.has("libs/deep/one/first"));
      assert.equal(
        await box.host(`git -C libs/deep/one fsck; ${log("libs/deep/one")}`),
        "second first",
      );
      assert.equal(await box.ok(["run", "--rebuild", "sh", "-c", log("late")]), "again first");
    });
    await t.step("a commit that has not crossed is brought over, or stops `down`", async () => {
      Deno.kill(box.supervisor(), "SIGKILL");
      await box.directly(`${commit("late", "unseen")}; ${commit("libs/two", "unseen")}`);
      await box.host("rm -rf late");
      const { stderr } = await box.sandbox("stop");
      assert.equal(await box.host(log("libs/two")), "unseen moved first");
      const [, folder] = /commits of late, .* they are in (\S+)/s.exec(stderr.replace("(", " ")) ??
        [];
      assert.ok(folder, stderr);
      await box.fails("down", 1, /commits of late/);
      assert.equal(
        await box.inside(`git --git-dir=${folder} show main:unseen; rm -r ${folder}/*`),
        "unseen",
      );
      await box.ok("down");
      assert.doesNotMatch(await box.host("git -C libs/two for-each-ref"), /refs\/sandbox/);
    });
  },
);

testOn(["podman-root"], "the agent's own repositories work, and leave no trap", async (t) => {
  await using box = await trusted(FILES);
  await box.host(
    `${made("../origin")}; git -c protocol.file.allow=always submodule -q add ../origin sub
    git commit -qm Sub; git submodule -q deinit sub; rm -rf .git/modules`,
  );

  await t.step("ordinary ones raise no question, and can be deleted later", async () => {
    const stderr = await said(
      box,
      `${made("made/a")}; git clone -q made/a made/b; git worktree add -q made/c; export HOME=/tmp
      for it in 1 2 3 4 5 6; do ${made("made/$it")}; sleep 0.2; done; rm -rf made/[1-5]`,
    );
    assert.doesNotMatch(stderr, /moved aside/);
    await box.inside("git -C made/c status -s; rm -rf made");
  });
  await t.step("a trap is moved aside, and the rest of its config stays", async () => {
    const stderr = await said(
      box,
      `${made("made/a")}; git clone -q made/a made/b; ${
        trap("made/b")
      }; rm made/b/.git/made-in-sandbox
      git init -q node_modules/x; ${
        trap("node_modules/x")
      }; echo 'gitdir: ../node_modules/x/.git' >sub/.git
      git status -s; rm sub/.ran`,
    );
    assert.match(stderr, /moved aside made\/b\/\.git\/config, sub\/\.git,/);
    await box.host("git status -s");
    assert.deepEqual([box.has("sub/.ran"), await sprung(box, "made/b")], [false, ""]);
    assert.equal(await box.host("git -C made/b remote"), "origin");
    assert.match(await box.ok("review"), /^\+\tfsmonitor/m);
  });
  await t.step("so it is when the command dies", async () => {
    const command = box.spawn([
      "sandbox",
      "run",
      "sh",
      "-ec",
      `${trap("made/a")}; : >begun; sleep 99`,
    ]);
    await eventually("the trap is laid", () => box.has("begun"));
    assert.equal(await sprung(box, "made/a"), "made/a");
    command.kill("SIGKILL");
    await command.stdin.close();
    await command.output();
    await eventually("it is gone", async () => !await sprung(box, "made/a"));
  });
  await t.step("once the user has committed in one, it is theirs", async () => {
    await box.ok("stop");
    await box.host(commit("made/a", "mine"));
    await box.inside("rm -rf made/a 2>/dev/null || :");
    assert.equal(await box.host(log("made/a")), "mine first");
  });
});

testOn(slowOn("podman-root"), "past the limit, nested repositories are read-only", async () => {
  await using box = await trusted(FILES, { git: false });
  await box.host(`${made("a/last")}; for it in $(seq 50); do cp -R a/last $it; done
    git -C a/last remote add origin https://me:made-up@example.org/a.git`);
  assert.match(await said(box, commit("50", "second")), /cannot commit in a\/last: only 50/);
  assert.equal(await box.host(log("50")), "second first");
  assert.doesNotMatch(await box.inside("cat a/last/.git/config"), /made-up/);
  assert.equal(
    await said(box, `${log("a/last")} | grep -q first; ! ${trap("a/last")} 2>/dev/null`),
    "",
  );
});

testOn(slowOn("podman-root"), "where case is ignored, nested repositories hold", async () => {
  await using box = await trusted({}, { git: false });
  await using _ = await foldingCase(box.root);
  box.write(FILES);
  await box.host(made("one"));
  const before = box.read("one/.git/config");
  const stderr = await said(
    box,
    `for it in ONE/.git/config one/.GIT/CONFIG; do echo '#' >>$it; done
    git init -q two; ${
      trap("two")
    }; mv two/.git/config two/c; mv two/c two/.git/CONFIG; mv two/.git two/g; mv two/g two/.GIT`,
  );
  assert.equal(box.read("one/.git/config"), before);
  assert.match(stderr, /moved aside two\/\.git\/config/);
  assert.equal(await sprung(box, "two"), "");
  await box.ok("down");
});

testOnlyOn(
  remoteOr(...slowOn("docker-remote")),
  "on a remote engine, nested repositories are the same",
  async (t) => {
    for (const shared of ["nothing", "home"]) {
      await t.step(`with ${shared} shared`, async () => {
        await using _ = await sharing(shared);
        await using box = await remoteProject(FILES);
        await box.ok("trust --yes");
        await box.host(`${made("libs/one")}; ${made("../origin")}`);
        const stderr = await said(box, `${commit("libs/one", "second")}; ${trap("libs/one")}`);
        assert.doesNotMatch(stderr, /did not cross|in step:|stays in/);
        assert.deepEqual([await box.host(log("libs/one")), await sprung(box, "libs/one")], [
          "second first",
          "",
        ]);
        await box.host("mv libs/one libs/two; git clone -q ../origin libs/late");
        await box.inside(`${commit("libs/two", "third")}; ${commit("libs/late", "second")}`);
        assert.equal(await box.host("ls libs; git -C libs/two status -s -uno"), "late\ntwo");
        await box.inside("rm -rf libs 2>/dev/null || :");
        await box.ok("down");
        assert.equal(
          await box.host(`${log("libs/two")}; ${log("libs/late")}`),
          "third second first\nsecond first",
        );
      });
    }
  },
);
