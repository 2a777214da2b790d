/** The real Claude Code and Codex, with the user's own hooks, plugins, memory and clipboard. */

import assert from "node:assert/strict";
import { sleep } from "../../lib/time.ts";
import { asRoot, eventually, FIXTURES, HOME, LAB, project, UID } from "../lab/mod.ts";
import { modelApi, runningOnce } from "../lab/model_api.ts";
import { SECOND } from "../lab/releases.ts";
import { testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";
import { writeFiles } from "../support.ts";

const PREFIX = `${HOME}/.npm-global`;
const KEY = "sk-made-up-real-key-0123456789";
const PICTURE = Uint8Array.fromBase64(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==",
);

/** `turn` gives what the model was sent while the agent ran `command`. */
async function withAgents(files) {
  await asRoot('mkdir -p "$2"; mount --bind -o ro "$1/node" "$2"', FIXTURES, PREFIX);
  const box = await project();
  let command = "true";
  const api = await modelApi(box.folder, (request) => runningOnce(command)(request));
  writeFiles(HOME, files, UID);
  Object.assign(box.env, api.env, {
    PATH: `${PREFIX}/bin:${LAB}/bin:/usr/bin:/bin`,
    ANTHROPIC_BASE_URL: api.url,
    ANTHROPIC_API_KEY: KEY,
    OPENAI_BASE_URL: `${api.url}/v1`,
    OPENAI_API_KEY: KEY,
  });
  const sent = () => JSON.stringify(api.requests.map(({ body }) => body));
  return {
    box,
    sent,
    async turn(argv, given = "true") {
      [command, api.requests.length] = [given, 0];
      const { stdout, stderr } = await box.exec(argv);
      assert.match(stdout, /Finished\./, stderr);
      return { stdout, stderr, sent: sent() };
    },
    async [Symbol.asyncDispose]() {
      api[Symbol.dispose]();
      await box[Symbol.asyncDispose]();
      await asRoot('cd "$1"; umount .npm-global; rm -rf .claude* .codex market guards', HOME);
    },
  };
}

const hook = (command) => ({ matcher: "Bash", hooks: [{ type: "command", command }] });
const refusing = (word) => `#!/bin/sh\n! grep -q ${word} || { echo "No ${word}" >&2; exit 2; }\n`;
const CLAUDE = ["claude", "--allowedTools", "Bash", "-p"];
const RUN = ["sandbox", "run"];

testOn(["docker-member"], "the user's hooks, plugins, imports and memory come along", async (t) => {
  await using agents = await withAgents({
    ".claude/settings.json": JSON.stringify({
      hooks: { PreToolUse: [hook("~/.claude/hooks/guard.sh"), hook("~/guards/other.sh")] },
    }),
    ".claude/hooks/guard.sh": refusing("forbidden"),
    "guards/other.sh": "#!/bin/sh\n",
    ".claude/CLAUDE.md": "See @style.md and @~/guards/other.sh",
    ".claude/style.md": "Indent with marzipan.",
    "market/.claude-plugin/marketplace.json": JSON.stringify({
      name: "mine",
      owner: { name: "me" },
      plugins: [{ name: "careful", source: "./careful" }],
    }),
    "market/careful/.claude-plugin/plugin.json": '{"name":"careful","version":"1.0.0"}',
    "market/careful/hooks/hooks.json": JSON.stringify({
      hooks: { PreToolUse: [hook("${CLAUDE_PLUGIN_ROOT}/guard.sh")] },
    }),
    "market/careful/guard.sh": refusing("reckless"),
  });
  const { box, turn } = agents;
  const memory = `.claude/projects/${box.root.replace(/[^a-z\d]/gi, "-")}/memory`;
  writeFiles(HOME, { [`${memory}/MEMORY.md`]: "The user likes quinces.\n" }, UID);
  await box.host("claude plugin marketplace add ~/market; claude plugin install careful@mine");

  await t.step("what a hook blocks bare, it blocks inside", async () => {
    for (const [way, word] of [[[], "forbidden"], [RUN, "forbidden"], [RUN, "reckless"]]) {
      const { sent } = await turn([...way, ...CLAUDE, "Go"], `touch ${word}`);
      assert.deepEqual(
        [box.has(word), sent.includes(`No ${word}`)],
        [false, true],
        `${way} ${word}`,
      );
      assert.match(sent, /marzipan[^]*quinces/);
    }
  });
  await t.step(
    "a hook that cannot come is named at the start, and the path to an agent will do",
    async () => {
      await box.ok("down");
      const { stderr, sent } = await turn(
        [...RUN, `${PREFIX}/bin/claude`, ...CLAUDE.slice(1), "Go"],
        "touch allowed",
      );
      assert.match(
        stderr,
        /without a safety setting of yours: hooks.PreToolUse.*guards\/other\.sh/,
      );
      assert.match(sent, /sandbox net allow localhost:PORT/);
      assert.equal(await box.host("git status -s"), "?? allowed");
    },
  );
  await t.step("its memories outlast down, and never flow back", async () => {
    await box.inside(`echo And medlars. >>~/${memory}/MEMORY.md`);
    await box.ok("down");
    assert.match((await turn([...RUN, ...CLAUDE, "Go"])).sent, /quinces[^]*medlars/);
    assert.doesNotMatch(Deno.readTextFileSync(`${HOME}/${memory}/MEMORY.md`), /medlars/);
  });
  await t.step("a conversation of the host's comes only by its id", async () => {
    const id = crypto.randomUUID();
    await turn([...CLAUDE, "--session-id", id, "About damsons"]);
    assert.equal(await box.inside("grep -rl damsons ~ || :"), "");
    assert.match((await turn([...RUN, ...CLAUDE, "--resume", id, "Go on"])).sent, /damsons/);
  });
});

testOn(
  ["docker-root"],
  "agents work with their own sandboxes on, and go on from /workspace",
  async (t) => {
    await using agents = await withAgents({
      ".claude/settings.json": '{"sandbox":{"enabled":true}}',
      ".codex/config.toml": 'sandbox_mode = "workspace-write"\nmodel = "a-model"',
    });
    const { box, turn } = agents;
    await t.step("a conversation that the last release stored", async () => {
      await turn([`${FIXTURES}/released-${SECOND}/sandbox`, "run", ...CLAUDE, "About greengages"]);
      const { sent } = await turn([...RUN, "--rebuild", ...CLAUDE, "--continue", "Go on"]);
      assert.match(sent, /greengages/);
      assert.equal(await box.inside("pwd"), box.root);
    });
    await t.step("claude", async () => {
      box.write({ ".claude/settings.local.json": '{"sandbox":{"enabled":true}}' });
      await turn([...RUN, "claude", "-p", "Go"], "touch by-claude");
      assert.ok(box.has("by-claude"));
    });
    await t.step("codex", async () => {
      await turn([...RUN, "codex", "exec", "--sandbox", "workspace-write", "Go"], "touch by-codex");
      assert.ok(box.has("by-codex"));
    });
  },
);

testOn(
  ["podman-rootless"],
  "the user can paste a picture, and the agent cannot take one",
  async (t) => {
    await using agents = await withAgents({
      ".claude.json": JSON.stringify({ hasCompletedOnboarding: true, theme: "dark" }),
    });
    const { box, sent } = agents;
    box.write({ "../my shot.png": PICTURE, "../fake.png": "made-up-secret" });
    const display = box.spawn(["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-nolisten", "unix"]);
    using _ = { [Symbol.dispose]: () => display.kill() };
    const reader = display.stdout.getReader();
    box.env.DISPLAY = `:${new TextDecoder().decode((await reader.read()).value).trim()}`;
    await box.host('xclip -selection clipboard -t image/png "../my shot.png" >/dev/null 2>&1');
    await using screen = await terminal(box);
    await screen.type("sandbox run claude; echo ended with $?");
    await screen.sees(/trust this folder/);
    // It ignores the keys that come just after the question.
    await eventually("yes is chosen", async () => {
      await sleep(500);
      return /❯ Yes/.test(await screen.screen()) || void await screen.press("Down");
    });
    await screen.press("Enter");
    await screen.sees(/for shortcuts|shift\+tab/);

    await t.step(
      "Ctrl-V and a dropped file attach, and a file that is no picture stays out",
      async () => {
        await screen.press("C-v");
        await screen.sees(/\[Image #1\]/);
        await screen.paste(`'${box.folder}/my shot.png'`);
        await screen.sees(/\[Image #2\]/);
        await screen.paste(`${box.folder}/fake.png`);
        await screen.sees(/fake\.png/);
        await screen.press("Enter");
        await eventually(
          "the model has them",
          () => sent().split('"media_type":"image/png"').length > 2,
        );
        assert.equal(await box.inside("ls /tmp/.cache/pictures | wc -l"), "2");
      },
    );
    await t.step("nothing inside reaches the clipboard", async () => {
      const read =
        `DISPLAY=${box.env.DISPLAY} xclip -selection clipboard -t image/png -o >/dev/null`;
      await box.host(read);
      assert.deepEqual(await box.succeeding([read]), []);
    });
    await t.step("Ctrl-Z, the end, and the trust after down", async () => {
      await screen.sees(/Finished/);
      await screen.press("C-z");
      await screen.sees(/Stopped/);
      await screen.type("clear; fg; echo back with $?");
      await screen.sees(/for shortcuts|shift\+tab/);
      await screen.type("/exit");
      await screen.sees(/back with 0/);
      await screen.type("clear; sandbox down && sandbox run claude");
      await screen.sees(
        /Creating a sandbox[^]*(for shortcuts|shift\+tab)|^(?![^]*back with)[^]*(for shortcuts|shift\+tab)/,
      );
    });
    await Promise.all([reader.cancel(), display.stderr.cancel(), display.stdin.close()]);
  },
);
