/** Git in a live sandbox. What crosses, and when, is tested without an engine in test/workspace/. */

import assert from "node:assert/strict";
import { asRoot, eventually, HOME, project, trusted, UID } from "../lab/mod.ts";
import { foldingCase } from "../lab/remote.ts";
import { slowOn, testOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";

const commit = (file) => `echo ${file} >${file}; git add ${file}; git commit -qm ${file}`;
const OFFLINE = 'network.mode = "none"\n';
const COPY = `${OFFLINE}workspace.exclude = ["*.pem"]`;
const LOCAL = "git -c protocol.file.allow=always";
const STATE = "git for-each-ref refs/heads refs/tags; git status -sb; git stash list";
const said = async (box, script, options) => {
  const { code, stderr } = await box.sandbox(["run", "sh", "-ec", script], options);
  assert.equal(code, 0, stderr);
  return stderr;
};

/** The user's global git settings, until the result is disposed. */
function globalSettings(more = "") {
  writeFiles(HOME, {
    ".gitconfig":
      `[user]\nname = Global\nemail = global@example.org\nsigningkey = made-up\n[core]\nexcludesFile = ~/ignore\n${more}`,
    "ignore": ".env.local\n",
  }, UID);
  return { [Symbol.asyncDispose]: () => asRoot('cd "$1"; rm .gitconfig ignore', HOME) };
}

testOn(["podman-rootless"], "git inside is ordinary, and harms nothing", async (t) => {
  await using _ = globalSettings("[commit]\ngpgsign = false\n[credential]\nhelper = made-up\n");
  await using box = await project({ "sandbox.toml": OFFLINE });
  await box.host(
    `git config --remove-section user; git worktree add -q ../other; echo KEY=made-up >.env.local
    git remote add origin https://me:made-up@example.org/a.git`,
  );
  const isInStep = async () => assert.equal(await box.inside(STATE), await box.host(STATE));

  await t.step("it has the user's identity and ignore file, and no credential", async () => {
    const made = await box.inside(
      "echo x >new; git add -A; git commit -qm Inside; git rev-parse HEAD",
    );
    assert.equal(
      await box.host("git log -1 --format='%H %an' --name-only"),
      `${made} Global\n\nnew`,
    );
    assert.doesNotMatch(await box.inside("git config --list"), /made-up/);
  });
  await t.step(
    "remotes, push -u, gc and worktrees work, and only an upstream comes back",
    async () => {
      const before = box.read(".git/config");
      await box.inside(
        `git init -q --bare /tmp/server.git; git remote set-url origin /tmp/server.git; git remote add own /tmp/x
      git switch -qc topic; git push -qu origin topic; git config core.fsmonitor evil; git config --unset core.fsmonitor
      git config core.pager evil; echo evil >.git/hooks/post-commit; git worktree prune; git gc -q --prune=now; rm -r /tmp/server.git`,
      );
      assert.equal(
        box.read(".git/config"),
        `${before}[branch "topic"]\n\tremote = origin\n\tmerge = refs/heads/topic\n`,
      );
      assert.equal(
        await box.host("git -C ../other status -sb; ls .git/hooks | grep -v sample || :"),
        "## other",
      );
      await isInStep();
    },
  );
  await t.step("each side follows the other while no command runs", async () => {
    await box.directly(
      "export HOME=$(getent passwd $(id -u) | cut -d: -f6); echo more >>new; git stash -q; git tag v1",
    );
    await eventually("it is here", async () => /v1.*WIP/s.test(await box.host(STATE)));
    await box.host(`git switch -q main; ${commit("mine")}`);
    await eventually(
      "it is there",
      async () => await box.directly("git log -1 --format=%s") === "mine",
    );
  });
  await t.step("a switch that a read-only file stops is reported", async () => {
    await box.host(
      "git switch -qc config; echo >>sandbox.toml; git commit -qam Config; git switch -q main",
    );
    assert.match(await said(box, "git switch -q config"), /could not change sandbox\.toml/);
    await box.host("git restore sandbox.toml; git switch -q main");
  });
  await t.step("a rewind is kept, and so is all after rm -rf .git", async () => {
    await box.inside("git reset -q --hard HEAD~");
    const { git: { kept: [kept] } } = await box.json("status");
    assert.equal(await box.host(`git log -1 --format=%s ${kept}`), "mine");
    const before = await box.host(STATE);
    await box.inside("rm -rf .git 2>/dev/null || :");
    assert.equal(await box.host(`git fsck --no-dangling; ${STATE}`), before);
    await isInStep();
  });
  await t.step(
    "what both did while nobody looked is a conflict, running or stopped",
    async () => {
      Deno.kill(box.supervisor(), "SIGKILL");
      await box.directly(
        "git -c user.name=A -c user.email=a@b commit -q --allow-empty --amend -m Theirs",
      );
      await box.host("git commit -q --allow-empty -m Mine");
      assert.match((await box.sandbox("stop")).stderr, /both moved main/);
      const { conflicts: [{ ref, pin }] } = await box.json("conflicts");
      assert.deepEqual([
        ref,
        await box.host(`git log --no-walk=unsorted --format=%s main ${pin}`),
      ], ["refs/heads/main", "Mine\nTheirs"]);
      await box.ok("conflicts resolve --keep sandbox main");
      assert.equal(await box.host("git log -1 --format=%s"), "Theirs");
      await isInStep();
    },
  );
  await t.step(
    "the git folder outlasts a new container, and `down` leaves only what is kept",
    async () => {
      await box.inside(
        `git config own.setting kept; git switch -qc side; ${commit("side")}; git switch -q main
        git merge -q --no-ff --no-commit side`,
      );
      assert.equal(await box.ok("run --rebuild git config own.setting"), "kept");
      await box.fails("down", 1, /a merge that is under way\nFinish or abort it/);
      await box.inside("git commit -qm Merged");
      const { id } = await box.json("status");
      await box.ok("down");
      assert.doesNotMatch(await box.host("git for-each-ref refs/sandbox"), /sandbox\/(?!kept)/);
      assert.doesNotMatch(await box.engine("volume", "ls"), new RegExp(id));
    },
  );
});

for (
  const [mode, config, setups] of [["shared", OFFLINE, ["podman-root"]], ["copied", COPY, [
    "docker-root",
  ]]]
) {
  testOn(setups, `LFS works both ways in a ${mode} folder`, async () => {
    await using _ = globalSettings();
    await using box = await trusted({ "sandbox.toml": config });
    await box.host(
      `git lfs install >/dev/null; git lfs track '*.bin' >/dev/null; git add .; git commit -qm LFS
      git switch -qc old; ${commit("old.bin")}; git switch -q main`,
    );
    assert.equal(
      await box.inside(
        `git switch -q old; cat old.bin; git switch -q main; ${
          commit("new.bin")
        }; git rm -q new.bin; git commit -qm Gone`,
      ),
      "old.bin",
    );
    assert.match(
      await box.host("git show HEAD~:new.bin; git revert --no-edit HEAD >/dev/null; cat new.bin"),
      /^version https.*\nnew\.bin$/s,
    );
  });

  testOn(
    slowOn(...setups),
    `submodules in a linked worktree work in a ${mode} folder`,
    async () => {
      await using _ = globalSettings();
      await using box = await project({ "sandbox.toml": config });
      const options = { cwd: box.path("../deep/linked") };
      await box.host(
        `for name in one two; do git init -q ../$name; (cd ../$name; ${
          commit("file")
        }); ${LOCAL} submodule -q add ../$name libs/$name; done
      git commit -qm Libs; git worktree add -q ../deep/linked; cd ../deep/linked; ${LOCAL} submodule -q update --init libs/one
      git -C ../../two bundle create -q "$PWD/two.bundle" --all; mkdir ../forged; cp .git sandbox.toml ../forged`,
      );
      await box.ok("trust --yes", options);
      const stderr = await said(
        box,
        `git config submodule.libs/two.url "$PWD/two.bundle"; ${LOCAL} submodule -q update --init; rm two.bundle
      ${LOCAL} submodule -q add "$PWD/libs/one" libs/added
      for name in added one two; do (cd libs/$name; git config core.pager evil; ${
          commit("inside")
        }); done; git commit -qam Moved`,
        options,
      );
      assert.doesNotMatch(stderr, /not yet in step|stays in/);
      assert.match(await box.ok("review", options), /^\+\[submodule "libs\/added"\]$/m);
      await box.ok("accept", options);
      assert.equal(
        await box.host(
          "git status -s; git log -1 --format=%s; for it in libs/*; do git -C $it log -1 --format=%s; git -C $it config core.pager || :; done",
          options,
        ),
        "Moved\ninside\ninside\ninside",
      );
      await box.inside(
        "echo 'gitdir: /tmp' | tee .git libs/*/.git 2>/dev/null || :",
        options,
      );
      assert.equal(
        await box.host(
          "git status -s; git submodule init -q; git submodule status | grep -c '^ '",
          options,
        ),
        "3",
      );
      await box.ok("down", options);
      await box.ok("trust --yes", { cwd: box.path("../deep/forged") });
      assert.ok(
        !(await box.ok("run --dry-run true", { cwd: box.path("../deep/forged") })).includes(
          `${box.root}/.git/objects`,
        ),
      );
    },
  );

  testOn(setups, `a subfolder of a repository works in a ${mode} folder`, async () => {
    await using box = await project({
      "apps/web/sandbox.toml": config,
      "apps/web/key.pem": "",
      "apps/api/main": "",
      ".gitignore": "*.log",
    });
    const options = { cwd: box.path("apps/web") };
    await box.ok("trust --yes", options);
    await box.host(`git switch -qc other; ${commit("apps/api/more")}; git switch -q main`);
    assert.equal(
      await box.inside(
        "touch a.log; echo x >new; git add -A; git commit -qm New; git status -s; echo $PWD; ls ..",
        options,
      ),
      `${box.path("apps/web")}\nweb`,
    );
    assert.equal(
      await box.host("git status -s; git show --format=%s --name-status"),
      "New\n\nA\tapps/web/new",
    );
    assert.match(
      await said(box, "git switch -q other", options),
      /could not change \S+apps\/api\/more/,
    );
    // That switch has also checked the excluded file out of the history, inside.
    await box.ok("conflicts resolve --keep host", options);
    await box.ok("down", options);
  });

  testOn(
    mode === "shared" ? slowOn("docker-member", "podman-rootless") : slowOn(...setups),
    `a repository that is made later works in a ${mode} folder`,
    async (t) => {
      await using _ = globalSettings();
      for (const maker of ["host", "inside"]) {
        await t.step(maker, async () => {
          await using box = await trusted({ "sandbox.toml": config }, { git: false });
          await box.ok("up");
          assert.ok(!box.has(".git"));
          await box[maker](
            `git init -q -b main; git config own.maker ${maker}; : >.git/hooks/first; git add .; git commit -qm First`,
          );
          await box.inside(`git config own.later x; : >.git/hooks/later; ${commit("second")}`);
          assert.equal(await box.host("git status -s; git log --format=%s"), "second\nFirst");
          assert.equal(
            await box.host(
              "git config --get-regexp ^own || :; ls .git/hooks 2>/dev/null | grep -v sample || :",
            ),
            maker === "host" ? "own.maker host\nfirst" : "",
          );
          await box.ok("stop");
          await box.host(commit("third"));
          assert.equal(
            await box.inside(`: >.git/hooks/again; ${commit("fourth")}; git rev-list --count HEAD`),
            "4",
          );
          await box.ok("down");
          assert.deepEqual([
            await box.host("git rev-list --count HEAD"),
            box.has(".git/hooks/again"),
          ], ["4", false]);
        });
      }
    },
  );

  testOn(setups, `a merge that a ${mode} folder's container holds is not lost`, async () => {
    await using _ = globalSettings();
    await using box = await trusted({ "sandbox.toml": config }, { git: false });
    await box.inside(
      `git init -q -b main; git add .; git commit -qm First; git switch -qc side; ${commit("side")}
      git switch -q main`,
    );
    await box.inside("git merge -q --no-ff --no-commit side");
    const refusal = /a merge that is under way\nFinish or abort it/;
    await box.fails("run --rebuild true", 125, refusal);
    await box.ok("stop");
    await box.fails("down", 1, refusal);
    await box.inside("git commit -qm Merged");
    assert.equal(await box.host("git log -1 --format=%s"), "Merged");
    await box.ok("down");
  });
}

testOn(["podman-root"], "a ref that stays locked is told of, and stops `down`", async () => {
  await using box = await trusted({ "sandbox.toml": OFFLINE });
  const LOCKED = /a ref is locked/;
  await box.ok("up");
  await box.host("touch .git/refs/heads/side.lock");
  assert.match(
    await said(box, "git branch side $(git commit-tree -m Precious -p HEAD HEAD^{tree})"),
    LOCKED,
  );
  await box.fails("down", 1, LOCKED);
  await box.ok("stop");
  await box.fails("down", 1, LOCKED);
  await box.host("rm .git/refs/heads/side.lock");
  await box.inside("git merge -q --no-ff --no-commit side; touch .git/refs/heads/other.lock");
  assert.equal(await box.host("git log -1 --format=%s side"), "Precious");

  await box.host("git branch other");
  await box.fails("down", 1, LOCKED);
  await box.inside("rm .git/refs/heads/other.lock; git commit -qm Merged");
  await box.ok("down");
});

testOn(["docker-root"], "the remedy for a repository made in a filtered copy works", async () => {
  await using _ = globalSettings();
  await using box = await trusted({ "sandbox.toml": COPY });
  await box.inside(`git init -q -b main app; cd app; ${commit("work")}`);
  await box.fails("down", 1, /repository \S+\/app\n.*`git bundle`/);
  await box.inside("git -C app bundle create -q ../app.bundle --all; rm -rf app/.git");
  await box.ok("down");
  assert.equal(await box.host("git clone -q app.bundle back; git -C back log --format=%s"), "work");
});

testOn(
  ["podman-root"],
  "where case is ignored, .git holds, and a changed config is reported",
  async () => {
    await using box = await project({}, { git: false });
    await using _ = await foldingCase(box.root);
    box.write({ "sandbox.toml": OFFLINE });
    await box.host(
      "git init -q; git config user.name A; git config user.email a@b; git add .; git commit -qm First",
    );
    const before = box.read(".git/config");
    const stderr = await said(
      box,
      "for it in .git/CONFIG .GIT/config .git/config SANDBOX.TOML; do echo '#' >>$it || :; done 2>/dev/null",
    );
    assert.equal(box.read(".git/config"), before);
    assert.equal(
      /read what changed in sandbox\.toml/.test(stderr),
      box.read("sandbox.toml") !== OFFLINE,
      stderr,
    );
    await box.ok("down");
  },
);
