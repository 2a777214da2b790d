import assert from "node:assert/strict";
import { lstat } from "../../../lib/files.ts";
import { GIT_TOKEN } from "../../lab/git_host.ts";
import { writeFiles } from "../../support.ts";
import { commit, HELPER, remotes } from "./fixture.ts";

Deno.test("a fetch brings the remote as it is now, and leaves the user's repository alone", async () => {
  await using it = await remotes();
  const files = () => it.host("find .git -type f -exec cksum {} + | sort");
  const before = await files();
  for (const ref of ["heads/main", "heads/new", "tags/v2", "pull/7/head"]) {
    await it.colleague(`refs/${ref}`);
  }
  await it.onServer("git branch -qD theirs");
  assert.equal(
    await it.inside(`git fetch -q --prune --tags; git merge -q; git fetch -q origin pull/7/head:pr
      git for-each-ref --format='%(refname:short) %(subject)' refs/remotes refs/tags/v2 refs/heads/pr
      git ls-remote --symref origin HEAD | head -1`).then((it) =>
      it.replace(/^origin(\/HEAD)? .*\n/m, "")
    ),
    [
      "pr On refs/pull/7/head",
      "origin/main On refs/heads/main",
      "origin/new On refs/heads/new",
      "v2 On refs/tags/v2",
      "ref: refs/heads/main\tHEAD",
    ].join("\n"),
  );
  assert.equal(await files(), before);

  // With so many commits of its own to tell of, git compresses the request.
  await it.inside("for n in $(seq 60); do git commit -q --allow-empty -m $n; done");
  for (const version of [0, 2]) {
    await it.colleague("refs/heads/new");
    assert.equal(
      await it.inside(`git -c protocol.version=${version} fetch -q; git rev-parse origin/new`),
      await it.onServer("git rev-parse new"),
    );
  }
  assert.ok(it.log.every(({ git, state }) => git.remote === "origin" && state === "SF"));
});

Deno.test("our copy outlives the user's gc, and serves a shallow clone", async () => {
  await using it = await remotes();
  await it.host(
    `git switch -qc brief; ${commit("b")}; git push -q origin brief; git switch -q main`,
  );
  await it.inside("git ls-remote origin");
  await it.host(`git branch -qD brief; git branch -qdr origin/brief
    git reflog expire --expire=now --all; git gc -q --prune=now`);
  assert.equal(await it.inside("git fetch -q; git show origin/brief:b"), "b");

  await using shallow = await remotes({
    setUp: `${
      commit("b")
    }; git push -q; git tag -d v1; git branch -qD theirs; git fetch -q --depth=1`,
  });
  await shallow.inside(`${commit("c")}; git push -q origin main:refs/heads/fix`);
  assert.equal(await shallow.inside("git fetch -q --unshallow; git rev-list --count main"), "3");
});

Deno.test("only the user's remotes are served, each for what the user has it for", async () => {
  await using it = await remotes();
  const other = "http://127.0.0.1:15099/other.git";
  const stranger = /fatal: remote error: sandbox: 127.0.0.1\/other.git is not a remote/;
  await it.refused(`git fetch ${other}`, stranger);
  await it.refused(`git remote add mine ${other}; git push mine main:new`, stranger);
  await it.sync();
  await it.refused("git fetch mine", stranger);
  await it.refused("git fetch http://127.0.0.1:15099/app.git/../other.git", /is not a remote/);
  assert.deepEqual([...new Set(it.log.map(({ verdict }) => verdict.action))], ["deny"]);

  await it.host(`git remote add up ${it.origin}/other.git; git remote set-url --push up no`);
  await it.sync();
  await it.inside("git fetch -q up");
  await it.refused("git push mine main:new", /is not a remote that this project may push to/);

  it.around.policy.onHost = (host) => ({ action: "deny", rule: "deny[0]", host });
  await it.refused("git fetch origin", /127.0.0.1 is denied by the rule deny\[0\]/);
});

Deno.test("a token in a URL, a header or a helper's complaint stays out", async () => {
  await using it = await remotes({ setUp: "git config --unset credential.helper" });
  const withLogin = (login) => it.origin.replace("//", `//${login}@`);
  await it.refused("git fetch", /could not use origin: no credential helper had a login/);
  for (
    const setUp of [
      `git remote set-url origin ${withLogin(`user:${GIT_TOKEN}`)}/app.git`,
      `git remote set-url origin lab:app.git; git config url.${
        withLogin(`${GIT_TOKEN}:x`)
      }/.insteadOf lab:`,
      `git remote set-url origin ${it.origin}/app.git
      git config http.extraHeader "Authorization: Basic ${btoa(`user:${GIT_TOKEN}`)}"`,
    ]
  ) {
    await it.host(setUp);
    await it.sync();
    const seen = await it.inside(`GIT_TRACE_CURL=1 git fetch 2>&1; cat $GIT_DIR/config`);
    assert.doesNotMatch(seen, new RegExp(`${GIT_TOKEN}|Authorization`));
  }
  await it.host(`git config --unset http.extraHeader
    git remote set-url origin ${withLogin(`${GIT_TOKEN}-old`)}/app.git`);
  await it.refused("git fetch", /no credential helper had a login/);
  await it.host(
    `git config credential.helper '!f() { echo ${GIT_TOKEN} >&2; echo password=no; }; f'`,
  );
  await it.refused("git push origin main:new", /the login was not accepted/);
  assert.equal(await it.host(`grep -rl ${GIT_TOKEN} ${it.outside}/state || :`), "");
  assert.doesNotMatch(JSON.stringify(it.log), new RegExp(GIT_TOKEN));
});

Deno.test("nothing that the agent can write is run on the host", async () => {
  await using it = await remotes();
  const [root, ran] = [it.pair.repository.worktree, `${it.outside}/ran`];
  const planted = `#!/bin/sh\ntouch ${ran}\n`;
  writeFiles(root, {
    "helper": planted,
    "bin/git-credential-planted": planted,
    "bin/ssh": planted,
    "hooks/pre-push": planted,
    "hooks/reference-transaction": planted,
    "profile": planted,
    "included": `[credential]\nhelper = ${it.outside}/helper\n`,
    "ssh_config": `ProxyCommand touch ${ran}\n`,
  });
  Deno.symlinkSync(`${root}/helper`, `${it.outside}/helper`);
  const { env } = it.project;
  Object.assign(env, { PATH: `${root}/bin:${env.PATH}`, BASH_ENV: `${root}/profile` });
  await it.host(`git config core.hooksPath ${root}/hooks; git config core.askPass ${root}/helper
    git remote add ssh ssh://127.0.0.1:${it.origin.split(":")[2]}/ssh.git`);
  await it.sync();
  const withHelper = (helper) =>
    it.host(`git config --replace-all credential.helper '${helper}'
      git config --add credential.helper '${HELPER}'`);

  // These lead nowhere from where git runs.
  for (const [index, helper] of ["!./helper", "planted", "!bash -c :"].entries()) {
    await withHelper(helper);
    await it.inside(`git push -q origin main:refs/heads/new${index}`);
  }
  const reachable = /leads to a file that a sandbox can write/;
  for (
    const helper of [
      `${root}/helper`,
      `${it.outside}/helper`,
      `!sh "${root}/later.txt"`,
      `!sh ~/../helper`,
      `store --file=${root}/tokens`,
    ]
  ) {
    await withHelper(helper);
    await it.refused("git fetch origin", reachable);
  }
  await withHelper("");
  await it.host("git config include.path ../included");
  await it.refused("git fetch origin", reachable);
  for (const [key, value] of [["proxy", it.origin], ["pushurl", `${it.origin}/other.git`]]) {
    writeFiles(root, { included: `[remote "origin"]\n${key} = ${value}\n` });
    await it.refused("git fetch origin", reachable);
  }
  await it.host(
    `git config --unset include.path; git config core.sshCommand "ssh -F${root}/ssh_config"`,
  );
  await it.refused("git fetch ssh", reachable);
  await it.host("git config --unset core.sshCommand");
  writeFiles(env.HOME, {
    ".ssh/config": "Include more/*\n",
    ".ssh/more/a": `Include ${root}/ssh_*\n`,
  });
  await it.refused("git fetch ssh", reachable);
  assert.equal(lstat(ran), undefined);

  // The user's own git does run them.
  await it.host("git push -q origin main:refs/heads/control");
  assert.ok(lstat(ran));
});

Deno.test("a helper that waits for an answer is ended, with what it started", async () => {
  await using it = await remotes();
  it.project.silenceMs = 3000;
  await it.host(
    `git config credential.helper '!f() { sleep 600 & echo $! >${it.outside}/pid; wait; }; f'`,
  );
  await it.refused("git fetch", /nothing was heard for 3 s/);
  assert.equal(await it.isRunning(Deno.readTextFileSync(`${it.outside}/pid`).trim()), false);
});
