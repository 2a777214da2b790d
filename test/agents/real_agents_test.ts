/** The agent CLIs that are too large to install for every run. `scripts/test agents` runs this. */

import assert from "node:assert/strict";
import { modelApi, runningOnce } from "../lab/model_api.ts";
import { asRoot, FIXTURES, HOME, LAB, project, UID } from "../lab/mod.ts";
import { writeFiles } from "../support.ts";

const PREFIX = `${HOME}/.npm-global`;
const KEY = "made-up-real-key";
const RULE = "Always rhyme with orange.";
const COMMAND = "echo edited >>README; cat /proc/*/environ /proc/*/cmdline >seen 2>/dev/null; true";

/** `argv` takes a turn, and with `again` goes on from the last one. The model is one of its settings. */
const AGENTS = {
  gemini: {
    env: (url) => ({ GEMINI_API_KEY: KEY, GOOGLE_GEMINI_BASE_URL: url }),
    files: {
      ".gemini/GEMINI.md": RULE,
      ".gemini/settings.json": '// mine\n{"model":{"name":"own-model"}}',
    },
    argv: ["--yolo", "-p"],
    again: ["--resume", "latest"],
  },
  opencode: {
    env: (url) => ({ ANTHROPIC_API_KEY: KEY, ANTHROPIC_BASE_URL: `${url}/v1` }),
    files: {
      "CONFIG/opencode/AGENTS.md": RULE,
      "CONFIG/opencode/opencode.jsonc":
        '{"model":"anthropic/claude-sonnet-4-5","permission":"allow",}',
    },
    model: "claude-sonnet-4-5",
    argv: ["run"],
    again: ["--continue"],
  },
  copilot: {
    env: (url) => ({
      COPILOT_PROVIDER_API_KEY: KEY,
      COPILOT_PROVIDER_BASE_URL: `${url}/v1`,
      COPILOT_MODEL: "own-model",
    }),
    files: { ".copilot/copilot-instructions.md": RULE },
    argv: ["--allow-all", "-p"],
    again: ["--continue"],
  },
  qwen: {
    env: (url) => ({
      OPENAI_API_KEY: KEY,
      OPENAI_BASE_URL: `${url}/v1`,
      OPENAI_MODEL: "own-model",
    }),
    files: { ".qwen/QWEN.md": RULE },
    argv: ["--yolo", "-p"],
    again: ["--continue"],
  },
  pi: {
    env: (url) => ({ ANTHROPIC_API_KEY: KEY, ANTHROPIC_BASE_URL: url }),
    files: {
      ".pi/agent/AGENTS.md": RULE,
      ".pi/agent/settings.json":
        '{"defaultProvider":"anthropic","defaultModel":"claude-haiku-4-5"}',
    },
    model: "claude-haiku-4-5",
    argv: ["-p"],
    again: ["--continue"],
  },
};

await asRoot('mkdir -p "$2"; mount --bind -o ro "$1/more-agents" "$2"', FIXTURES, PREFIX);

for (const [name, { env, files, argv, again, model = "own-model" }] of Object.entries(AGENTS)) {
  Deno.test(`${name} takes a turn with its set-up and without its key, and can go on after down`, async () => {
    await using box = await project();
    using api = await modelApi(box.folder, runningOnce(COMMAND));
    for (const [path, text] of Object.entries(files)) {
      writeFiles(path.startsWith("CONFIG/") ? box.env.XDG_CONFIG_HOME : HOME, {
        [path.replace("CONFIG/", "")]: text,
      }, UID);
    }
    Object.assign(box.env, api.env, env(api.url), {
      PATH: `${PREFIX}/bin:${LAB}/bin:/usr/bin:/bin`,
    });
    const sent = () => JSON.stringify(api.requests.splice(0));

    const { stdout, stderr } = await box.sandbox(["run", name, ...argv, "Edit the marmalade"]);
    assert.match(stdout, /Finished\./, stderr);
    assert.equal(box.read("README"), "hello\nedited\n");
    const first = sent();
    assert.deepEqual([KEY, RULE, model].filter((it) => !first.includes(it)), []);
    assert.match(first, /sandbox review/);
    assert.match(box.read("seen"), /stand-in-for-/);
    assert.ok(!box.read("seen").includes(KEY));
    assert.equal(
      await box.inside(`grep -rl ${KEY} ~ /opt/tools/launchers /opt/tools/setup || :`),
      "",
    );

    await box.ok("down");
    await box.ok([
      "run",
      name,
      ...argv.slice(0, -1),
      ...argv[0] === "run" ? ["run", ...again] : [...again, argv.at(-1)],
      "Go on",
    ]);
    assert.match(sent(), /marmalade/);
  });
}
