import assert from "node:assert/strict";
import { modelApi, runningOnce } from "../lab/model_api.ts";
import { asRoot, FIXTURES, HOME, LAB, project } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

const PREFIX = `${HOME}/.npm-untidy`;
const CLAUDE = ["claude", "--allowedTools", "Bash", "--permission-mode", "acceptEdits", "-p", "Go"];

testOn(
  ["podman-rootless"],
  "in an untidy project each notice comes once, and a later start has at most three lines",
  async () => {
    await asRoot('mkdir -p "$2"; mount --bind -o ro "$1/node" "$2"', FIXTURES, PREFIX);
    await using box = await project({
      ".gitignore": ".env\n",
      ".env": "KEY=made-up-1\n",
      ".env.production": "KEY=made-up-2\n",
      ".envrc": "use node\n",
      ".vscode/tasks.json": "{}",
      ".devcontainer/devcontainer.json": '{"image":"debian"}',
      "sandbox.tml": "",
      "../notes/todo": "",
      "../config/sandbox/config.toml":
        'mounts = ["../notes:/notes"]\nenvs.A = "${UNSET}"\nnetwork.allow = ["example.org"]',
      "../claude/settings.json": '{"env":{"A":"b"},"hooks":{}}',
    });
    await box.host("git init -q vendored; git worktree add -q .claude/worktrees/one");
    using api = await modelApi(box.folder, runningOnce("echo edited >>README"));
    Object.assign(box.env, api.env, {
      PATH: `${PREFIX}/bin:${LAB}/bin:/usr/bin:/bin`,
      CLAUDE_CONFIG_DIR: box.path("../claude"),
      ANTHROPIC_BASE_URL: api.url,
      ANTHROPIC_API_KEY: "sk-made-up",
      HTTP_PROXY: "http://127.0.0.1:9",
      NO_PROXY: "127.0.0.1",
    });
    const start = async (...flags) => {
      const { code, stdout, stderr } = await box.sandbox(["run", ...flags, ...CLAUDE]);
      assert.deepEqual([code, stdout], [0, "Finished."], stderr);
      return stderr.split("\n").filter(Boolean);
    };

    const first = (await start()).join("\n");
    const notices = [/Hidden.*\.env/, /production/, /sandbox\.tml/, /UNSET/, /HTTP_PROXY/, /undo/];
    assert.deepEqual(notices.filter((it) => !it.test(first)), [], first);
    assert.deepEqual(await start(), []);
    const titles = (await box.ok("status")).match(/^\S+( \S+)*/gm);
    assert.deepEqual(titles, [
      ...["Project", "State", "Container", "Workspace", "Agents", "Network"],
      "Not in force",
    ]);
    await box.ok("stop");
    for (const lines of [await start(), await start("--rebuild")]) {
      const isProgress = (line) => /^(Starting|Creating|Copying) /.test(line);
      assert.ok(lines.length <= 3 && lines.every(isProgress), lines.join("\n"));
    }
    await box.ok("down");
    assert.match((await box.sandbox("up")).stderr, /UNSET/);
  },
);
