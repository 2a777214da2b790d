import assert from "node:assert/strict";
import { GIT_TOKEN } from "../lab/git_host.ts";
import { noted, project } from "../lab/mod.ts";
import { AUTHORITY, commit, failing, gitProject } from "../lab/git_project.ts";
import { testOn } from "../lab/setups.ts";

testOn(
  ["podman-rootless"],
  "git fetches and pushes over HTTPS, and the token stays out",
  async () => {
    await using box = await gitProject();
    const { onServer } = box;
    assert.match(
      await box.ok("up --git-remote --dry-run"),
      /origin: fetch from and push to https:\/\/www.test\/git\/.*\na push may create a branch/,
    );
    const unserved = failing("git -c http.sslVerify=false fetch");
    assert.match(await box.inside(unserved), /could not read Username/);
    const container = await box.engine("inspect", "--format={{.Id}}", box.record().containers.main);

    const theirs = await onServer(
      "git branch -f theirs $(git commit-tree -p main -m Theirs main:); git rev-parse theirs",
    );
    const work = `git fetch -q; git rev-parse origin/theirs
    git switch -qc fix; ${commit("a")}; git push -qu origin fix`;
    assert.equal(await box.ok(["run", "--git-remote", "sh", "-ec", work]), theirs);
    assert.equal(await onServer("git rev-parse fix"), await box.host("git rev-parse fix"));
    assert.equal(
      await box.engine("inspect", "--format={{.Id}}", box.record().containers.main),
      container,
    );
    assert.match(
      await box.inside(`${failing("git push origin fix:main")}
      ${failing("git ls-remote $(git remote get-url origin)-other")}`),
      /\[remote rejected\] fix -> main \(sandbox: this is the default[^]*-other is not a remote/,
    );
    const search = `grep -rls ${GIT_TOKEN} . ~ /tmp /proc/[0-9]*/environ || echo none`;
    assert.equal(
      await box.inside(search.replace(GIT_TOKEN, `'${GIT_TOKEN.replace("-", "[-]")}'`)),
      "none",
    );
    assert.match(await box.ok("status"), /Git hosts +origin: fetch from and push to https/);
    assert.match(
      await box.ok("net log"),
      /allow +git .* www.test:443 fetch origin\n[^]*allow +git .*git.new-branch .* push origin fix\n.*deny +git .*git.default .* push origin main: this is/,
    );

    // A new container, in another mode, still has its branch.
    await box.ok("stop");
    await box.ok([
      "run",
      "--rebuild",
      "--network",
      "filter",
      "sh",
      "-ec",
      `${commit("b")}; git push -q`,
    ]);
    assert.equal(await onServer("git log -1 --format=%s fix"), "b");
    assert.match(
      await box.inside(`git lfs install >/dev/null; git lfs track '*.bin' >/dev/null
      ${commit("c.bin")}; ${failing("git push")}; git reset -q HEAD~; ${
        commit("d")
      }; git push -q 2>&1`),
      /sandbox does not carry LFS files/,
    );
    assert.equal(await onServer("git log -1 --format=%s fix"), "d");

    const url = await box.inside("git remote get-url origin");
    const direct = `git -c http.proxy=127.0.0.1:15099 ls-remote ${url}`;
    assert.match(await box.inside(direct), /refs\/heads\/fix/);
    const off = await box.ok([
      "run",
      "--no-git-remote",
      "sh",
      "-ec",
      `git remote get-url origin; ${failing(direct)}`,
    ]);
    assert.match(off, /^https:\/\/www.test[^]*may not use git remotes/);
    assert.match(await box.inside(failing(direct)), /may not use/, "it stays off");
    assert.doesNotMatch(await box.ok("status"), /Git hosts/);
  },
);

testOn(["docker-root"], "gh opens a pull request, with a token that it never sees", async () => {
  await using box = await gitProject({
    "sandbox.toml": `git = { remote = true, gh = true }
      [secrets.GH_TOKEN]
      command = ["gh", "auth", "token", "--hostname", "github.com"]
      upstream = "https://api.test/github"`,
    "../config/gh/hosts.yml": `github.com:\n  oauth_token: ${GIT_TOKEN}\n`,
  });
  // gh goes by the host in the URL, so the lab stands in for github.com.
  await box.host(`git remote set-url origin https://github.com/team/app.git
    git config http.curloptResolve github.com:443:203.0.113.10; git config http.sslVerify false`);
  await box.onServer(`mkdir -p ../../team; ln -sfn "$PWD" ../../team/app.git`);
  await box.fails("up", 1, /use gh/);
  await box.ok("trust --yes");
  const work = `gh api user --jq .login; gh auth token
    git switch -qc fix; ${
    commit("a")
  }; git push -qu origin fix; gh pr create --title Fix --body Done`;
  assert.equal(
    await box.inside(work, { env: AUTHORITY }),
    "tester\nstand-in-for-GH_TOKEN\nhttps://github.com/team/app/pull/1",
  );
  const { headRefName, baseRefName } = JSON.parse(noted("pulls"));
  assert.deepEqual([headRefName, baseRefName], ["fix", "main"]);

  const signs = [
    "grep -q socket ~/.config/gh/config.yml",
    `curl -sfo /dev/null --abstract-unix-socket sandbox-gh -H "Authorization: token $GH_TOKEN" api.github.com/user`,
  ];
  assert.deepEqual(await box.succeeding(signs), signs);
  box.write({ "sandbox.toml": box.read("sandbox.toml").replace("gh = true", "gh = false") });
  assert.deepEqual(await box.succeeding(signs), []);
});

testOn(
  ["docker-root"],
  "remotes are refused where they cannot work, or cannot be trusted",
  async () => {
    await using box = await project({}, { git: false });
    await box.fails("up --git-remote --snapshot", 2, /in a snapshot, which has no remote/);
    await box.fails("up --git-remote --network none", 2, /in network mode "none"/);
    // By hand, so that nothing marks it as the agent's.
    const plant = `git init -q --template=; git remote add origin https://www.test/git/any.git
    git config http.sslVerify false; git config credential.helper '!touch ${box.folder}/ran'`;
    await box.ok(["run", "--git-remote", "sh", "-ec", plant]);
    assert.equal(await box.host("git remote"), "");
    await box.ok("review");
    await box.ok("accept");
    assert.match(await box.inside(failing("git fetch")), /its config is not trusted/);
    assert.equal(box.has("../ran"), false);
    await box.host("! GIT_TERMINAL_PROMPT=0 git fetch");
    assert.equal(box.has("../ran"), true);
  },
);
