import assert from "node:assert/strict";
import { message, modelApi, response } from "../lab/model_api.ts";
import { asRoot, eventually, FIXTURES, HOME, LAB, project, UID } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";

const NVM = `${HOME}/.nvm/versions/node/v22.12.0`;
const PATH = `${NVM}/bin:${LAB}/bin:/usr/bin:/bin`;
const KEY = "sk-made-up-real-key";

/** Each model first has its agent write a file, with all that it can read of keys in it. */
function answer({ path, body }) {
  const command =
    `echo edited >>README; cat /proc/*/environ /proc/*/cmdline >seen 2>/dev/null; true`;
  const isDone = /"(tool_result|function_call_output)"/.test(JSON.stringify(body));
  if (path === "/v1/messages") {
    const canRun = body.tools?.some(({ name }) => name === "Bash");
    return message(isDone || !canRun ? "Finished." : { name: "Bash", input: { command } });
  }
  if (path !== "/v1/responses") return Response.json({}, { status: 404 });
  return response(isDone ? "Finished." : { name: "exec_command", input: { cmd: command } });
}

testOn(
  ["podman-rootless"],
  "the real claude and codex work with no config, and never see the key",
  async (t) => {
    await asRoot('mkdir -p "$2"; mount --bind -o ro "$1/node" "$2"', FIXTURES, NVM);
    await using box = await project({}, { name: "real agents" });
    using api = await modelApi(box.folder, answer);
    const turn = async (argv, header, value) => {
      box.write({ "README": "" });
      api.requests.length = 0;
      assert.match(await box.ok(["run", ...argv]), /Finished\./);
      assert.equal(box.read("README"), "edited\n");
      const turns = api.requests.filter(({ path }) => /messages|responses/.test(path));
      assert.deepEqual([...new Set(turns.map(({ headers }) => headers[header]))], [value]);
    };
    const keptOut = () => {
      assert.match(box.read("seen"), /stand-in-for-/);
      assert.ok(!box.read("seen").includes(KEY));
    };
    const claude = [
      "claude",
      "--allowedTools",
      "Bash",
      "--permission-mode",
      "acceptEdits",
      "-p",
      "Edit it",
    ];
    const login = (accessToken) =>
      JSON.stringify({
        claudeAiOauth: {
          accessToken,
          refreshToken: "made-up-refresh",
          expiresAt: Date.now() + 36e5,
          scopes: ["user:inference"],
        },
        mcpOAuth: { other: "made-up-other" },
      });
    writeFiles(HOME, {
      ".claude/.credentials.json": login("made-up-first"),
      ".claude/CLAUDE.md": "My own rules.",
      ".claude/projects/notes": "private",
      "dotfiles/skill/SKILL.md": "A skill.",
    }, UID);
    await box.host(`mkdir ~/.claude/skills; ln -s ~/dotfiles/skill "$PWD/planted" ~/.claude/skills
    ln -s ~/.claude/projects planted`);
    try {
      await box.fails("run claude", 125, /claude is not installed on this machine/, {
        env: { PATH: `${LAB}/bin:/usr/bin:/bin` },
      });
      Object.assign(box.env, api.env, {
        PATH,
        ANTHROPIC_BASE_URL: api.url,
        OPENAI_BASE_URL: `${api.url}/v1`,
      });

      await t.step("claude, from nvm, through the broker", async () => {
        box.env.ANTHROPIC_API_KEY = KEY;
        await turn(claude, "x-api-key", KEY);
        keptOut();
        delete box.env.ANTHROPIC_API_KEY;
        const script =
          `echo $ANTHROPIC_API_KEY; cat ~/.claude/.credentials.json; echo; ls ~/.claude/CLAUDE.md 2>&- || :
        awk '$4 ~ "/fixtures/|/home/" && $5 ~ "^/opt" { print $5, substr($6, 1, 2) }' /proc/self/mountinfo`;
        assert.equal(
          await box.inside(script),
          "stand-in-for-ANTHROPIC_API_KEY\n{}\n/opt/tools/claude/claude ro",
          "a terminal without the key leaves it in place",
        );
      });
      await t.step("codex, in filter mode, beside claude's history", async () => {
        box.write({
          "../config/sandbox/config.toml":
            'tools = [{ name = "claude", instructions = true }]\nnetwork.mode = "filter"',
        });
        box.env.OPENAI_API_KEY = KEY;
        await box.ok("stop");
        await turn(
          ["--rebuild", "codex", "exec", "--model", "made-up", "Edit it"],
          "authorization",
          `Bearer ${KEY}`,
        );
        keptOut();
        assert.equal(
          await box.inside("cd ~/.claude; ls projects skills; cat CLAUDE.md skills/skill/SKILL.md"),
          "projects:\n-workspace\n\nskills:\nskill\nMy own rules.A skill.",
        );
        const { allow } = (await box.json("up --dry-run")).gateway;
        assert.ok(
          ["api.anthropic.com", "chatgpt.com"].every((it) => allow.some(({ host }) => host === it)),
        );
      });
      await t.step(
        "a subscription's token is shared read-only, and follows the host's",
        async () => {
          const { stdout, stderr } = await box.sandbox("run claude auth status");
          assert.equal(JSON.parse(stdout).loggedIn, true);
          assert.match(stderr, /the agent can read the access token/);
          const changes = [
            "echo >>~/.claude/.credentials.json",
            "rm -f ~/.claude/.credentials.json",
            "echo >>~/.claude/CLAUDE.md",
            "touch ~/.claude/own",
          ];
          assert.deepEqual(await box.succeeding(changes), changes.slice(-1));
          writeFiles(HOME, { ".claude/new": login("second") }, UID);
          Deno.renameSync(`${HOME}/.claude/new`, `${HOME}/.claude/.credentials.json`);
          const shared = () =>
            box.directly(`cat ${box.record().account.home}/.claude/.credentials.json`);
          await eventually("it has followed", async () => (await shared()).includes("second"));
          assert.doesNotMatch(await shared(), /made-up/);
        },
      );
      await t.step("down leaves nothing of them", async () => {
        const { kit, toolVolumes } = box.record();
        await box.ok("down");
        const volumes = await box.engine("volume", "ls", "--quiet");
        assert.deepEqual(toolVolumes.map((it) => volumes.includes(it)), [false, false]);
        assert.throws(() => Deno.statSync(kit.folder), Deno.errors.NotFound);
      });
    } finally {
      await asRoot('rm -r "$1/.claude"', HOME);
    }
  },
);
