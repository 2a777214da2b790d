/** What of the agent's git waits or is refused. The ways round that are tried in test/workspace/live_git/. */

import assert from "node:assert/strict";
import { project, trusted } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

const KEY = "zq8Lm2Xv9Rt4Kp7Wn3Bd";
const OFFLINE = 'network.mode = "none"\n';
const SETTINGS = ".vscode/settings.json";
const LOCAL = "git -c protocol.file.allow=always";
const LAST = "git status -s; git log -1 --format=%s";

const said = async (box, script) => {
  const { code, stderr } = await box.sandbox(["run", "sh", "-ec", script]);
  assert.equal(code, 0, stderr);
  return stderr;
};
const waiting = async (box) => (await box.json("review")).changes.map(({ title }) => title);
const edit = (text) => `echo ${text} | tee ${SETTINGS} >src/a.ts; git commit -qam ${text}`;

testOn(["podman-rootless"], "git inside leaves hidden secrets alone", async (t) => {
  await using box = await project({ "sandbox.toml": OFFLINE, "app/.env": "API_KEY=\n" });
  box.write({ ".env": `API_KEY=${KEY}\n`, "app/.env": `API_KEY=${KEY}\n`, "conf/id_rsa": KEY });
  await box.host("git update-index --assume-unchanged app/.env");
  const REACHED = "git log --all --format=%s -- .env app/.env '*id_rsa'; git diff --cached";
  const before = await box.host(REACHED);

  await t.step("with no .gitignore, and where one is tracked", async () => {
    assert.equal(
      await box.inside(
        `git status -s; touch new; git stash -qu; git clean -qfd; git reset -q --hard
        git stash pop >/dev/null; git add -A; git commit -qam New; ls .env conf`,
      ),
      ".env\n\nconf:\nid_rsa",
    );
    assert.equal(await box.host("git show --format=%s --name-only"), "New\n\nnew");
    box.write({ "late/.env": `API_KEY=${KEY}\n` });
    assert.equal(await box.inside("git status -s"), "");
  });
  await t.step("a commit that has one is refused, and both are told what to do", async () => {
    const told = await said(box, "git add -f .env; git commit -qm Forced");
    assert.match(told, /^sandbox: \.env is a stand-in.*git reset -- \.env$/m);
    assert.match(told, /a commit on main, since a checkout of its \.env would write over a hidden/);
    await box.fails("down", 1, /hidden secret/);
    assert.equal(await box.host(REACHED), before);
    await box.inside("git rm -q --cached .env; git commit -q --amend --allow-empty -m Mended");
    assert.equal(await box.host("git log -1 --format=%s"), "Mended");
  });
  await t.step("a file that only looks like one comes with a checkout or a pull", async () => {
    await box.host(`git switch -qc fixture; echo KEY=test >test.env; git add test.env
      git commit -qm Fixture; git switch -q main`);
    // It counts as a secret only until its commit has crossed, which may be too short a time to see.
    const seen = (file) =>
      `for _ in $(seq 30); do grep -q ${file} .git/info/exclude || sleep 0.1; done`;
    const told = await said(
      box,
      `git clone -q -b fixture . /tmp/other; cd /tmp/other; echo KEY=pulled >pulled.env; git add .
      git -c user.name=A -c user.email=a@b commit -qm Pulled; cd /workspace
      git switch -q fixture; git pull -q /tmp/other; ${seen("pulled")}; grep -q =test test.env`,
    );
    assert.doesNotMatch(told, /warning/);
    assert.equal(await box.host("git log -1 --format=%s"), "Pulled");
    assert.equal(await box.inside("cat pulled.env; git switch -q main"), "KEY=pulled");
  });
  await t.step("none is staged in the moment after its folder is renamed", async () => {
    assert.match(await said(box, "mv conf moved; git add -A"), /the agent staged moved\/id_rsa/);
    assert.equal(await box.host(REACHED), before);
    await box.inside("git clean -qfdx 2>/dev/null || :");
    await box.ok("down");
    assert.equal(await box.host(`grep -l ${KEY} .env app/.env moved/id_rsa | wc -l`), "3");
    assert.doesNotMatch(await box.inside("cat .env app/.env moved/id_rsa"), new RegExp(KEY));
  });
});

for (
  const [mode, config, setup] of [
    ["shared", OFFLINE, "podman-root"],
    ["copied", `${OFFLINE}workspace.exclude = ["*.pem"]`, "docker-root"],
  ]
) {
  testOn([setup], `a commit that the host would run waits, in a ${mode} folder`, async (t) => {
    await using box = await trusted({
      "sandbox.toml": config,
      [SETTINGS]: "first\n",
      "src/a.ts": "first\n",
    });

    await t.step("one line, one review and one accept", async () => {
      await box.ok("up");
      assert.equal(
        await said(box, edit("Both")),
        `warning: the agent changed ${SETTINGS}, so a commit on main waits. Run \`sandbox review\` to see it.`,
      );
      assert.equal(await said(box, "true"), "");
      assert.match(await box.host(LAST), /^ M src\/a\.ts\n(?!Both)/);
      assert.match(await box.ok("status"), /Git waits.*a commit on main waits/);
      await box.fails("sync", 1, /a commit on main waits/);
      assert.deepEqual((await box.ok("review")).match(/^\+.*/gm), ["+Both"]);
      await box.ok("accept");
      assert.equal(await box.host(LAST), "Both");
    });
    await t.step("the user's own edit needs no review", async () => {
      box.write({ [SETTINGS]: "The user's\n" });
      assert.equal(await said(box, "git commit -qam Theirs"), "");
      assert.equal(await box.host(LAST), "Theirs");
    });
    await t.step("each version is shown, and only those go through", async () => {
      await box.inside(`${edit("Passing")}; ${edit("Last")}`);
      assert.deepEqual((await box.ok("review")).match(/^\+.*/gm), ["+Last", "+Passing"]);
      await box.inside(edit("Unseen"));
      await box.fails("accept", 1, /not what you have reviewed/);
      assert.equal(await box.host("git log -1 --format=%s"), "Theirs");
    });
    await t.step("a discard keeps the commits, and the other edits", async () => {
      await box.ok("stop");
      const [kept] = /refs\/sandbox\/kept\/main-\w+/.exec(await box.ok("review --discard"));
      assert.equal(await box.host(`git log -1 --format=%s ${kept}`), "Unseen");
      assert.equal(await box.host(LAST), "M  src/a.ts\nTheirs");
      assert.equal(await box.inside(LAST), "M  src/a.ts\nTheirs");
    });
    await t.step("a new container and `down` lose nothing", async () => {
      await box.inside(edit("Rebuilt"));
      await box.ok("run --rebuild true");
      await box.ok("review");
      await box.ok("accept");
      assert.equal(await box.host(LAST), "Rebuilt");
      await box.inside(`git switch -qc topic; ${edit("Removed")}`);
      assert.match((await box.sandbox("down")).stderr, /still wait/);
      await box.ok("review");
      await box.ok("accept");
      assert.equal(await box.host(`${LAST}; git branch --show-current`), "Removed\ntopic");
      assert.deepEqual(await waiting(box), []);
    });
  });
}

testOn(
  ["docker-member"],
  "the first commits of a repository that the agent makes count too",
  async () => {
    await using box = await trusted({ "sandbox.toml": OFFLINE, ".env": `API_KEY=${KEY}\n` }, {
      git: false,
    });
    const told = await said(
      box,
      `git init -q -b main; echo new >.envrc; git add -A
    git -c user.name=A -c user.email=a@b commit -qm First`,
    );
    assert.match(told, /changed \.envrc, so a commit on main waits/);
    assert.equal(await box.host("git branch; git ls-files"), "");
    await box.ok("review");
    await box.ok("accept");
    assert.equal(await box.host(`${LAST}; git ls-files`), "First\n.envrc\nREADME\nsandbox.toml");
  },
);

testOn(["docker-member"], "a switch of branch changes a covered file, or says so", async () => {
  await using box = await project({ "sandbox.toml": OFFLINE, ".mcp.json": "first\n" });
  await box.host(`git switch -qc none; git rm -q .mcp.json; git commit -qm None
    git switch -qc other main; echo other >.mcp.json; git commit -qam Other; git switch -q main`);
  assert.match(await said(box, "git switch -q other"), /the agent changed \.mcp\.json\. Run/);
  assert.deepEqual([await box.inside("git status -s; cat .mcp.json"), box.read(".mcp.json")], [
    "other",
    "first\n",
  ]);
  assert.doesNotMatch(await said(box, "git switch -q main"), /^warning: (the agent|git)/m);
  assert.deepEqual([await waiting(box), await box.host("git status -sb")], [[], "## main"]);
  await box.host("git switch -q other");
  assert.equal(await box.inside("git status -sb; cat .mcp.json"), "## other\nother");
  assert.match(await said(box, "git switch -q none"), /could not change \.mcp\.json/);
});

testOn(["podman-rootless"], "what waits in a submodule holds back its gitlink", async () => {
  await using box = await project({ "sandbox.toml": OFFLINE });
  await box.host(
    `git init -q -b main ../lib; cd ../lib; echo first >.envrc; git add .
    git -c user.name=A -c user.email=a@b commit -qm First; cd - >/dev/null
    ${LOCAL} submodule -q add ../lib lib; git commit -qm Lib`,
  );
  await box.inside(
    `echo new >lib/.envrc; git -C lib -c user.name=A -c user.email=a@b commit -qam Inner
    git commit -qam Outer`,
  );
  await box.host(`${LOCAL} submodule -q update`);
  assert.equal(await box.host(`${LAST}; cat lib/.envrc`), "Lib\nfirst");
  assert.deepEqual(await waiting(box), ["lib/.envrc (changed)"]);
  await box.ok("accept");
  assert.equal(await box.host(`${LAST}; git -C lib log -1 --format=%s`), "Outer\nInner");
});
