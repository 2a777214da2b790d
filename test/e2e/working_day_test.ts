/** What a day's work changes, and what must go on running meanwhile. */

import assert from "node:assert/strict";
import { eventually, LAB, project, trusted, UID } from "../lab/mod.ts";
import { slowOn, testOn, testOnlyOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";

const OWN = "../config/sandbox/config.toml";

/** A script stands in for each agent, in a folder beside the project. */
function install(box, name, text) {
  writeFiles(box.folder, { [`bin/${name}`]: `#!/bin/sh\n${text}\n` }, UID);
  box.env.PATH = `${box.folder}/bin:${LAB}/bin:/usr/bin:/bin`;
}

async function startAgent(box, argv, env) {
  const child = box.spawn(["sandbox", "run", ...argv], { env });
  await eventually("the agent runs", () => box.has("started"));
  return child;
}

testOn(["podman-root"], "nothing ordinary ends the agent in the other terminal", async (t) => {
  await using box = await project();
  await box.ok("run git status");
  const { id } = box.record().running.main;
  await box.fails("run claude", 125, /claude is not installed/);
  await box.fails("run --network none gemini", 125, /^error: gemini is not installed/);
  await box.inside("mkdir -p ~/.local/bin; ln -s /bin/echo ~/.local/bin/pi");
  assert.equal(await box.ok("run pi installed inside"), "installed inside");
  install(
    box,
    "codex",
    'touch started; read -r line; curl -s -H "x-api-key: $OPENAI_API_KEY" https://api.test/api/$line',
  );
  Object.assign(box.env, { SSL_CERT_FILE: `${LAB}/tls/ca.pem` });
  const codex = await startAgent(box, ["codex"], {
    OPENAI_API_KEY: "made-up",
    OPENAI_BASE_URL: "https://api.test/api",
  });

  await t.step("another agent, and an upgraded one", async () => {
    install(box, "claude", "echo one $ANTHROPIC_API_KEY $IS_SANDBOX");
    assert.equal(
      await box.ok("run claude", { env: { ANTHROPIC_API_KEY: "made-up-too" } }),
      "one stand-in-for-ANTHROPIC_API_KEY 1",
    );
    install(box, "claude", "echo two");
    assert.equal(await box.ok("run claude"), "two");
  });
  await t.step("a change that needs a new container waits, and names what runs", async () => {
    box.write({ [OWN]: 'mounts = ["../data:/data"]' });
    const { stdout, stderr } = await box.sandbox("run ls /data README");
    assert.equal(stdout, "README");
    assert.match(stderr, /^warning: .*mount \/data.*would end.*as it is.*\nls: /);
    assert.equal((await box.sandbox("run true")).stderr, "");
    await box.fails("up", 1, /would end:\n.*codex.*--rebuild/s);
  });
  await t.step("but one that protects more lets nothing in", async () => {
    for (const line of ['workspace.exclude = ["README"]', 'network.mode = "filter"']) {
      box.write({ [OWN]: line });
      await box.fails("run cat README", 125, /would end:\n.*codex.*--rebuild/s);
    }
    box.write({ [OWN]: "" });
  });
  const writer = codex.stdin.getWriter();
  await writer.write(new TextEncoder().encode("later\n"));
  await writer.close();
  assert.equal(
    new TextDecoder().decode((await codex.output()).stdout).trim(),
    "you sent stand-in-for-OPENAI_API_KEY",
  );
  assert.equal(box.record().running.main.id, id);
});

testOn(
  slowOn("podman-rootless"),
  "HOME outlasts a rebuild, and conversations outlast the sandbox",
  async (t) => {
    await using box = await project();
    const listing = () =>
      box.inside("cd; find . -type f -o -type l | grep -Ev 'git|pnpm/rc' | sort");
    await box.inside(`cd; mkdir -p .claude/projects/-workspace/memory .codex/sessions/2026
    touch note .claude/settings.json .claude/projects/-workspace/a.jsonl .claude/projects/-workspace/memory/M.md
    touch .codex/sessions/2026/b.jsonl; ln -s ../../settings.json .claude/projects/-workspace/link.jsonl`);
    const all = await listing();
    const kept =
      "./.claude/projects/-workspace/a.jsonl\n./.claude/projects/-workspace/memory/M.md\n./.codex/sessions/2026/b.jsonl";

    await t.step("into a snapshot, and back with --live", async () => {
      const script =
        "cd; touch note; git config user.name; cd /workspace; touch new; git add new; git commit -qm New";
      await box.host('git config --global user.name "Own Name"');
      await box.ok("run true");
      assert.equal(
        await box.ok([
          "run",
          "--snapshot",
          "--rebuild",
          "sh",
          "-c",
          `${script}; touch loose; grep -r Own ~ || :`,
        ]),
        "",
      );
      await box.host("rm ~/.gitconfig");
      await box.fails("run --live true", 125, /would lose:\n.*1 uncommitted change/);
      await box.ok("run rm loose");
      await box.ok("run --live touch here");
      assert.deepEqual([box.has("new"), box.has("here")], [true, true]);
      assert.equal(await listing(), all);
    });
    await t.step("a repository in HOME counts as work", async () => {
      await box.inside(
        "git init -q ~/side; cd ~/side; git -c user.name=a -c user.email=a@b commit -qm One --allow-empty",
      );
      await box.fails("down", 1, /1 commit in the repository \/home\/agent\/side/);
    });
    await t.step("down keeps them, and only them", async () => {
      await box.ok("down --discard-pending");
      assert.equal(await listing(), kept);
      assert.equal(
        await box.inside("cd; touch .claude/projects/-workspace/a.jsonl .claude/new && echo own"),
        "own",
      );
    });
    await t.step(
      "a snapshot does not get those of live mode, and --purge deletes them",
      async () => {
        await box.ok("down");
        await box.ok("up --snapshot");
        assert.equal(await listing(), "");
        await box.ok("down");
        assert.match(await listing(), /a\.jsonl/);
        await box.ok("down --purge");
        assert.equal(await listing(), "");
      },
    );
  },
);

testOn(slowOn("docker-root"), "conversations past their limit stop `down`, and stay", async () => {
  await using box = await project();
  const file = "~/.claude/projects/-workspace/a.jsonl";
  await box.inside(`mkdir -p $(dirname ${file}); truncate -s 5G ${file}`);
  await box.fails("down", 1, /could not be kept: they are more than 4 GiB.*down --purge/s);
  assert.equal(await box.host("find ../state -size +1G"), "");
  assert.equal(await box.inside(`stat -c %s ${file}`), `${5 * 1024 ** 3}`);
  await box.ok("down --purge");
});

testOn(
  slowOn("podman-rootless"),
  "mounts, variables and paths work as people write them",
  async () => {
    await using box = await trusted({
      "sandbox.toml": `includes = ["more.toml"]\nmounts = ["../first:~/.cache/a/b"]
      envs = { PATH = "~/tools:$PATH:/last", PYTHONPATH = "src:$PYTHONPATH", PRICE = "$5:$PATH" }`,
      "more.toml": 'mounts = ["../second:~/.cache/a/b"]',
      "../second/file": "second",
    });
    box.write({ "script": `#!/bin/sh\ncat ${box.root}/README\n` });
    assert.equal(
      await box.inside(
        `pwd; ${box.root}/script; cat ~/.cache/a/b/file; echo; touch ~/.cache/own ~/.cache/a/own
      echo "$PYTHONPATH $PRICE"; echo $PATH | tr : '\n' | grep -e /tools$ -e ^/usr/bin -e last | uniq`,
      ),
      `${box.root}\nhello\nsecond\nsrc $5:$PATH\n/home/agent/tools\n/usr/bin\n/last`,
    );
    await box.inside("mv ~/.cache ~/moved; mkdir -p /tmp/elsewhere; ln -s /tmp/elsewhere ~/.cache");
    await box.ok("stop");
    assert.equal(
      await box.inside("cat ~/.cache/a/b/file; ls /tmp/elsewhere"),
      "second",
      "no link leads a mount astray",
    );
    install(box, "own-tool", "echo own");
    const { stderr } = await box.fails(
      "run own-tool",
      127,
      /^.*own-tool: not found.*This machine has it.*$/,
    );
    await box.fails("run nowhere", 127, /nowhere: not found.*os\.packages = \["nowhere"\]/);
    await box.fails(["run", "sh", "-c", "exit 127"], 127, /^$/);
    box.write({ [OWN]: /mounts = \[.*\]/.exec(stderr)[0] });
    assert.equal(await box.ok("run --rebuild own-tool"), "own");
  },
);

testOnlyOn(["podman-rootless"], "a killed conmon needs no flag", async () => {
  await using box = await project();
  await box.inside("echo kept >~/note");
  Deno.kill(box.record().running.main.monitor, "SIGKILL");
  assert.equal(await box.inside("cat ~/note"), "kept");
});
