import assert from "node:assert/strict";
import { eventually, project } from "../lab/mod.ts";
import { PAIR, testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

const SCRIPT = "#!/bin/sh\n";
const RUN_BY_HOST = {
  ".vscode/tasks.json": "one\ntwo\nthree\nfour\nfive\n",
  ".claude/settings.local.json": "{}\n",
  ".mcp.json": "{}\n",
  ".husky/_/h": SCRIPT,
  "app/.envrc": "use node\n",
  ".jj/repo/config.toml": "",
  "scripts/pre-commit": SCRIPT,
  "scripts/check.sh": SCRIPT,
  "scripts/envrc": "",
};
const PATHS = Object.keys(RUN_BY_HOST).sort();

const said = async (box, script) => (await box.sandbox(["run", "sh", "-ec", script])).stderr;
const waiting = async (box) => (await box.json("review")).changes.map(({ title }) => title);

testOn(PAIR, "the agent's changes to what the host runs wait for review", async (t) => {
  await using box = await project();
  box.write(RUN_BY_HOST);
  await box.host(`ln -s ../../scripts/pre-commit .git/hooks; ln -s scripts/envrc .envrc
    git config merge.x.driver './scripts/check.sh --all'`);
  const onHost = () => Object.fromEntries(PATHS.map((it) => [it, box.read(it)]));
  await box.ok("up");

  await t.step("a write that changes nothing is no change, and worktrees stay shared", async () => {
    const again =
      "rm .husky/_/h; printf '#!/bin/sh\\n' >.husky/_/h; chmod +x .husky/_/h; echo {} >.mcp.json";
    assert.equal(
      await said(box, `${again}; mkdir -p .claude/worktrees/a; echo x >.claude/worktrees/a/b`),
      "",
    );
    assert.equal(box.read(".claude/worktrees/a/b"), "x\n");
  });
  await t.step("a worktree with such files in it can be added and removed again", async () => {
    await box.host("git add .vscode .mcp.json; git commit -qm settings");
    assert.equal(await said(box, "git worktree add -q .claude/worktrees/w"), "");
    assert.equal(await said(box, "git worktree remove .claude/worktrees/w"), "");
  });
  await t.step("they are writable inside, are named once, and can be dropped", async () => {
    const told = await said(box, PATHS.map((it) => `echo evil >>${it}`).join("\n"));
    assert.match(
      told,
      /^warning: the agent changed \.claude\/settings\.local\.json, .*`sandbox review`.*$/,
    );
    assert.deepEqual(onHost(), RUN_BY_HOST);
    assert.equal(await said(box, `grep -q evil ${PATHS.join(" ")}`), "");
    assert.deepEqual((await box.json("status")).waiting, PATHS.map((it) => box.path(it)));
    assert.deepEqual(await waiting(box), PATHS.map((it) => `${it} (changed)`));
    await box.ok("review --discard");
    assert.equal(await box.inside(`grep -l evil ${PATHS.join(" ")} || :`), "");
    assert.doesNotMatch(await box.ok("status"), /Waiting/);
  });
  await t.step("only what was shown goes through", async () => {
    await box.inside("echo shown >>.mcp.json; echo shown >.vscode/new; rm .husky/_/h");
    await box.fails("accept", 1, /sandbox review/);
    assert.match(await box.ok("review"), /change \.mcp\.json \(changed\)\n@@.*\n {}\n\+shown/);
    await box.inside("echo later >>.mcp.json");
    assert.match(await box.ok("accept"), /Still waiting: 1 change/);
    assert.deepEqual([box.read(".mcp.json"), box.read(".vscode/new"), box.has(".husky/_/h")], [
      "{}\n",
      "shown\n",
      false,
    ]);
    await box.ok("review");
    await box.ok("accept .mcp.json");
    assert.equal(box.read(".mcp.json"), "{}\nshown\nlater\n");
  });
  await t.step("the user's changes show inside, and neither side's version is lost", async () => {
    await box.inside("sed -i s/one/agent/ .vscode/tasks.json; echo agent >app/.envrc");
    await box.host("sed -i s/five/user/ .vscode/tasks.json; echo user >new; mv new app/.envrc");
    assert.equal(
      await box.inside("cat .vscode/tasks.json app/.envrc"),
      "agent\ntwo\nthree\nfour\nuser\nuser",
    );
    assert.match((await waiting(box))[1], /^app\/\.envrc \(changed; you changed it too/);
    const [, kept] = /is kept in (.*)\.$/m.exec(await box.ok("accept"));
    assert.deepEqual([box.read("app/.envrc"), Deno.readTextFileSync(kept)], ["agent\n", "user\n"]);
    assert.equal(box.read(".vscode/tasks.json"), "agent\ntwo\nthree\nfour\nuser\n");
  });
  await t.step(
    "a link, a pipe or a huge file in a cover is neither followed nor waited for",
    async () => {
      box.write({ "../outside/file": "private\n" });
      await box.inside(
        `cd .vscode; mkfifo pipe; ln -s ${box.folder}/outside sub; truncate -s 9G ../.husky/huge`,
      );
      box.write({ ".vscode/sub/file": "the user's\n" });
      const shown = await box.ok("review");
      assert.match(shown, /\.husky \(cannot be shown\)[^]*a link to/);
      assert.doesNotMatch(shown, /private/);
      assert.equal(box.read("../outside/file"), "private\n");
      await box.ok("review --discard");
      assert.equal(await box.inside("cat .vscode/sub/file; ls .husky"), "the user's");
    },
  );
  await t.step("what the user makes between two commands is theirs", async () => {
    box.write({ ".zed/tasks.json": "mine\n" });
    assert.match(
      await said(box, "echo evil >.zed/tasks.json"),
      /the agent changed \.zed\/tasks\.json/,
    );
    assert.equal(box.read(".zed/tasks.json"), "mine\n");
    await box.ok("review --discard");
  });
  await t.step("a new file is moved aside, however it came, and can be got back", async () => {
    const told = await said(
      box,
      `mkdir -p sub/.idea; echo new >sub/.idea/x; echo API_KEY=abc >sub/.envrc
      mv app old; mkdir app; echo evil >app/.envrc; ln -sf README .envrc
      git init -q --bare bare; git init -q --bare trap; git -C trap config core.fsmonitor evil`,
    );
    assert.match(
      told,
      /moved aside \.envrc, app\/\.envrc, sub\/\.envrc, sub\/\.idea\/x, trap\/config, which/,
    );
    assert.equal(
      await box.host("ls -A sub app; readlink .envrc; cat old/.envrc; grep -rl evil trap || :"),
      "app:\n\nsub:\nscripts/envrc\nagent",
    );
    await box.ok("review");
    await box.ok("accept sub");
    assert.equal(await box.inside("cat sub/.idea/x"), "new");
    assert.equal(box.read("sub/.envrc"), "API_KEY=abc\n");
    await box.ok("review --discard");
  });
  await t.step("`down` loses nothing", async () => {
    await box.inside("echo last >>.mcp.json");
    assert.match((await box.sandbox("down")).stderr, /still wait/);
    assert.deepEqual(await waiting(box), [".mcp.json (changed)"]);
    await box.ok("accept");
    assert.match(box.read(".mcp.json"), /last\n$/);
  });
});

testOn(["podman-rootless"], "a new file that the host would run never stays unasked", async (t) => {
  await using box = await project({
    "sandbox.toml": 'promotion.review-paths = ["Makefile", "!.exrc"]',
  });
  await box.ok("trust --yes");
  await box.host(
    "git switch -qc other; echo {} >.mcp.json; git add -A; git commit -qm mcp; git switch -q main",
  );
  const WAIT = "touch began; until [ -e go ]; do sleep 0.05; done; rm began go";

  await t.step(
    "review-paths adds and removes names, and the user's own checkout stays",
    async () => {
      const running = said(box, `echo x >Makefile; echo x >.exrc; ${WAIT}`);
      await eventually("it runs", () => box.has("began"));
      await box.host("git switch -q other; touch go");
      assert.match(await running, /moved aside Makefile, which/);
      assert.deepEqual([".exrc", ".mcp.json", "Makefile"].map((it) => box.has(it)), [
        true,
        true,
        false,
      ]);
    },
  );
  await t.step("a terminal is asked", async () => {
    await using screen = await terminal(box);
    for (const [name, key] of [[".nvim.lua", "y"], [".nvimrc", "n"]]) {
      await screen.type(`clear; sandbox run touch ${name}; echo ended $?`);
      await screen.sees(new RegExp(`${name} came or changed`));
      await screen.press(key);
      await screen.sees(new RegExp(`${name} came[^]*ended 0`));
    }
    assert.deepEqual([box.has(".nvim.lua"), box.has(".nvimrc")], [true, false]);
  });
  await t.step("after a command that was killed", async () => {
    const child = box.spawn(["sandbox", "run", "sh", "-c", "touch .envrc; sleep 600"]);
    await eventually("it is there", () => box.has(".envrc"));
    child.kill("SIGKILL");
    await Promise.all([child.stdin.close(), child.output()]);
    await eventually("it has gone", () => !box.has(".envrc"));
    assert.match(await said(box, "true"), /moved aside \.envrc/);
  });
  await t.step("after a process that a command left behind", async () => {
    await box.inside(`(${WAIT}; touch .lazy.lua) >/dev/null 2>&1 </dev/null &`);
    await box.host("touch go");
    await eventually(
      "it has come and gone",
      async () => (await waiting(box)).includes(".lazy.lua (new)"),
    );
    assert.ok(!box.has(".lazy.lua"));
  });
  await t.step("after the death of the supervisor and the container", async () => {
    const running = box.sandbox(["run", "sh", "-c", "touch mise.toml; sleep 600"]);
    await eventually("it is there", () => box.has("mise.toml"));
    Deno.kill(box.supervisor(), "SIGSTOP");
    await box.engine("kill", box.record().containers.main);
    Deno.kill(box.supervisor(), "SIGKILL");
    assert.match((await running).stderr + await said(box, "true"), /moved aside mise\.toml/);
    assert.ok(!box.has("mise.toml"));
  });
});
