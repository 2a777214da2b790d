/** A working day in git, through real sandboxes. The exchange's own cases are in test/workspace/live_git/. */

import assert from "node:assert/strict";
import { commit } from "../lab/git_project.ts";
import { eventually, FIXTURES, LAB, project, trusted } from "../lab/mod.ts";
import { PAIR, slowOn, testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";
import { read } from "../repository.ts";

const OFFLINE = 'network.mode = "none"\n';
const KEPT = "git for-each-ref refs/sandbox/kept";

testOn(["docker-member"], "hooks, a slow commit, authors and the user's rebase", async (t) => {
  await using box = await trusted({
    "sandbox.toml":
      `${OFFLINE}mounts = ["${FIXTURES}:${FIXTURES}:ro", ".git/config:/workspace/.git/config:ro"]`,
    ".pre-commit-config.yaml": JSON.stringify({
      repos: [{
        repo: "local",
        hooks: [{
          id: "scan",
          name: "scan",
          entry: "forbidden",
          language: "pygrep",
          exclude: "yaml$",
        }],
      }],
    }),
    ".lintstagedrc.json": '{"*.txt": "sh -c \'touch begun; sleep 2; rm begun\'"}',
  });
  await t.step("a mount into .git is left out, and pre-commit's scanner runs", async () => {
    await box.host("pre-commit install; mkdir .jj");
    const { code, stderr } = await box.sandbox(["run", "sh", "-ec", commit("leak", "forbidden")]);
    assert.match(stderr, /The mount at \S+\.git\/config is left out[^]*scan\.+Failed/);
    assert.equal(code, 1);
    await box.inside("git rm -qf leak");
    await box.fails("run jj log", 1, /Jujutsu cannot be used/);
  });
  await t.step("the user commits during the agent's lint-staged", async () => {
    await box.host(
      `printf '#!/bin/sh\\nPATH=${FIXTURES}/node/bin:$PATH ${FIXTURES}/hooks/node_modules/.bin/lint-staged -q' >.git/hooks/pre-commit`,
    );
    const slow = box.inside(
      "echo a >a.txt; git add a.txt; git commit -qam Agent || git commit -qam Agent",
    );
    await eventually("the hook runs", () => box.has("begun"));
    await box.host("echo mine >mine; git add mine; git commit -qn -m User mine");
    await slow;
    assert.equal(
      await box.host(
        `git log -2 --format=%s --name-only; git status -s; ${KEPT}; rm .git/hooks/pre-commit`,
      ),
      "Agent\n\na.txt\nUser\n\nmine",
    );
  });
  await t.step("the author is that of the user's shell", async () => {
    const env = { GIT_AUTHOR_NAME: "At Work", GIT_AUTHOR_EMAIL: "work@example.org" };
    await box.inside(commit("one"), { env });
    await box.inside(commit("two"));
    assert.equal(
      await box.host("git log -2 --format='%an, %cn'"),
      "Test User, Test User\nAt Work, Test User",
    );
  });
  await t.step("finish this rebase", async () => {
    await box.host(
      `git switch -qc topic; ${commit("one", "topic")}; git switch -q main; ${commit("one", "main")}
      git switch -q topic; ! git rebase main`,
    );
    assert.equal(
      await box.inside(
        "git status -s; echo both >one; git add one; GIT_EDITOR=true git rebase --continue >&2",
      ),
      "UU one",
    );
    assert.equal(await box.host("git status -sb; git log -2 --format=%s"), "## topic\ntopic\nmain");
  });
});

for (
  const [mode, config, setups] of [["shared", OFFLINE, PAIR], [
    "copied",
    `${OFFLINE}workspace = { path = "/app", exclude = ["*.pem"] }`,
    ["docker-root"],
  ]]
) {
  testOn(setups, `worktrees in a ${mode} project work from both sides`, async () => {
    await using box = await trusted({
      "sandbox.toml": config,
      ".gitignore": ".claude/worktrees\n.trees\nsandbox.toml",
    });
    const [agents, users] = [".claude/worktrees/w", ".trees/mine"];
    await box.ok([
      "run",
      "--checkpoint",
      "sh",
      "-ec",
      `git worktree add -q ${agents}; cd ${agents}; ${commit("one")}; echo edit >>README`,
    ]);
    assert.equal(
      await box.host(`git -C ${agents} status -sb; git log -1 --format=%s w`),
      "## w\n M README\none",
    );
    assert.match(await box.ok("diff --stat"), /worktrees\/w\/README/);
    await box.host(`git worktree add -q ${users}; cd ${agents}; git commit -qam two`);
    assert.equal(
      await box.inside(
        `git -C ${agents} log -1 --format=%s; cd ${users}; ${commit("three")}; git status -sb`,
      ),
      "two\n## mine",
    );
    assert.equal(
      await box.host(`git -C ${users} status -s; git log -1 --format=%s mine; git status -sb`),
      "three\n## main",
    );

    await box.inside("git worktree add -q .trees/brief");
    await box.inside("git worktree remove .trees/brief");
    await box.host(`git worktree remove ${users}`);
    const listed = "git worktree list | wc -l";
    assert.deepEqual([await box.inside(listed), await box.host(listed)], ["2", "2"]);
    await box.inside(`echo more >>${agents}/one`);
    await box.ok("down");
    assert.equal(
      await box.host(`git -C ${agents} status -s; git for-each-ref refs/sandbox`),
      " M one",
    );
    assert.equal(await box.inside(`git -C ${agents} status -s`), " M one");
  });
}

const KEYS = {
  ssh:
    `ssh-keygen -qt ed25519 -N '' -f ../key; echo "user@example.org $(cat ../key.pub)" >../signers
    git config gpg.format ssh; git config user.signingkey $PWD/../key; git config gpg.ssh.allowedSignersFile $PWD/../signers`,
  gpg:
    `mkdir -m 700 $GNUPGHOME; gpg -q --batch --passphrase '' --quick-generate-key 'Test User <user@example.org>' ed25519`,
};

for (const [kind, setup] of [["ssh", "podman-rootless"], ["gpg", "docker-root"]]) {
  testOn([setup], `commits are signed on the host with ${kind}, and nothing else is`, async () => {
    await using box = await project({ "sandbox.toml": OFFLINE });
    box.env.GNUPGHOME = `${box.folder}/g`;
    await box.host(
      `${KEYS[kind].replaceAll("$PWD/..", box.folder)}; git config commit.gpgsign true`,
    );
    assert.match((await box.sandbox("run true")).stderr, /the agent's will be unsigned/);
    box.write({ "sandbox.toml": `${OFFLINE}git.sign = true` });
    await box.fails("run true", 125, /have its commits signed with your key/);
    await box.ok("trust --yes");
    await box.inside(`${commit("one")}; ${commit("two")}`);
    assert.equal(await box.host("git log -3 --format=%G?"), "G\nG\nN");
    const refused = {
      "git tag -sm v1 v1": /a tag is never signed/,
      "git -c user.name=Other commit --allow-empty -m x": /committer is not the user/,
      "git commit --author='Other <o@example.org>' --allow-empty -m x": /author is neither/,
      "git commit-tree -S -m x HEAD^{tree}": /not on this repository's history/,
    };
    for (const [line, why] of Object.entries(refused)) {
      assert.match(await box.inside(`! ${line} 2>&1`), why);
    }
    const log = Deno.readTextFileSync((await box.json("status")).signingLog);
    assert.deepEqual([log.match(/ signed tree/g).length, log.match(/ refused /g).length], [2, 4]);
    await box.ok(["run", "--name=copy", "--branch=night", "sh", "-ec", commit("three")]);
    assert.equal(
      await box.host("git log -1 --format='%G? %s' night; gpgconf --kill all"),
      "G three",
    );
  });
}

/** It passes the project's tests with the packages and the stand-in, and commits what it was told. */
const AGENT = `#!/bin/sh -e
for prompt; do :; done
npm test >/dev/null; grep -q pnpm CLAUDE.local.md; ! grep made-up .env
echo "$prompt" >done; git add done; git commit -qm "$prompt"`;

testOn(
  ["podman-rootless", ...slowOn("docker-member")],
  "the manual's three agents, each in a worktree",
  async (t) => {
    const node = `${FIXTURES}/node/bin`;
    await using box = await trusted({
      "sandbox.toml":
        `mounts = ["${FIXTURES}:${FIXTURES}:ro", "../data:/data:ro"]\nenvs.PATH = "${node}:$PATH"\nenv-file = ".env"`,
      ".gitignore": "node_modules\n.venv\n.env\n*.log\n*.local.md",
      ".gitattributes": "README filter=marking",
      "package.json": '{"scripts":{"test":"node --env-file=.env --test"}}',
      "a.test.js": 'require("node:assert").ok(require("two") === 2 && process.env.API_KEY);',
      "node_modules/two/index.js": "module.exports = 2;",
      ".venv/pyvenv.cfg": "",
      ".env": "API_KEY=made-up-0123456789\n",
      "CLAUDE.local.md": "Use pnpm.",
      "../data/file": "",
      "../bin/claude": AGENT,
      ".git/hooks/post-checkout": "#!/bin/sh\ntouch ~/hook-ran",
    });
    await box.host(
      "ln -s ../../data node_modules/link; git config filter.marking.smudge 'touch ~/hook-ran; cat'",
    );
    box.env.PATH = `${box.folder}/bin:${LAB}/bin:/usr/bin:/bin`;
    const tree = (name) => `${box.root}.worktrees/${name}`;

    await t.step("each passes the tests and commits on its own branch", async () => {
      await box.host(/```sh\n(.*?)```/s.exec(read("docs/parallel.md"))[1]);
      const { sandboxes } = await box.json("ls");
      assert.deepEqual(
        sandboxes.map((it) => [it.worktree, it.branch, it.ahead, it.changed]).sort(),
        ["add-search", "fix-login", "update-docs"].map((it) => [it, it, 1, 0]),
      );
      const made = `cd ${
        tree("fix-login")
      }; stat -c '%h %F' node_modules/two/index.js node_modules/link; ls -d .venv ~/hook-ran 2>&- || :; ! grep made-up .env`;
      assert.equal(
        await box.host(`git status -sb; ${made}`),
        "## main\n1 regular file\n1 symbolic link",
      );
      assert.equal(
        await box.ok(["run", "--worktree=fix-login", "sh", "-c", "ls /data; echo $API_KEY"]),
        "file\nmade-up-0123456789",
      );
    });
    await t.step("ls --watch, diff and undo", async () => {
      await using screen = await terminal(box, { columns: 220 });
      await screen.type("sandbox ls --watch");
      await screen.sees(/fix-login +1 +0 +- /);
      await box.ok(["run", "--worktree=fix-login", "--checkpoint", "sh", "-c", "echo x >>README"]);
      await screen.sees(/fix-login +1 +1 +- /);
      assert.match(await box.ok("diff --worktree fix-login"), /^\+x$/m);
      await box.ok("undo --yes --worktree fix-login");
    });
    await t.step(
      "down removes one that holds no work, and keeps its branch and ignored files",
      async () => {
        await box.host(
          `echo note >${tree("fix-login")}/my.log; echo draft >${tree("add-search")}/draft`,
        );
        const { stderr } = await box.sandbox("down --worktree fix-login");
        assert.match(
          await box.host(`tar -tf ${/: (\S+files\.tar)/.exec(stderr)[1]}`),
          /^\S+fix-login\/my\.log$/,
        );
        assert.match(
          (await box.sandbox("down --worktree add-search")).stderr,
          /stays, since draft is in no commit/,
        );
        assert.equal(
          await box.host(`ls ${tree("")}; git show fix-login:done | wc -l`),
          "add-search\nupdate-docs\n1",
        );
        await box.fails("status --worktree fix-login", 1, /has no worktree fix-login/);
        await box.fails("run --worktree main true", 125, /checked out already/);
      },
    );
  },
);
