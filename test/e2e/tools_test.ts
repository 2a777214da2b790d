import assert from "node:assert/strict";
import { modelApi, runningOnce } from "../lab/model_api.ts";
import { asRoot, eventually, FIXTURES, HOME, LAB, noted, project, UID } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";

const PREFIX = `${HOME}/.npm-global`;
const PATH = `${PREFIX}/bin:${LAB}/bin:/usr/bin:/bin`;
const OWN = "../config/sandbox/config.toml";
const KEY = "sk-made-up-real-key";

/** Each model has its agent write a file, with all that it can read of keys in it. */
const COMMAND = "echo edited >>README; cat /proc/*/environ /proc/*/cmdline >seen 2>/dev/null; true";
const CLAUDE = ["claude", "--allowedTools", "Bash", "--permission-mode", "acceptEdits", "-p"];

const claudeLogin = (accessToken, expiresAt = Date.now() + 36e5) => ({
  ".claude/.credentials.json": JSON.stringify({
    claudeAiOauth: {
      accessToken,
      expiresAt,
      subscriptionType: "max",
    },
    mcpOAuth: { other: "made-up-other" },
  }),
});

const SET_UP = {
  ".claude/CLAUDE.md": "My own rules.",
  ".claude/projects/notes": "made-up-private",
  ".claude/settings.json": JSON.stringify({ model: "own-model", env: { TOKEN: "made-up-env" } }),
  ".claude.json": JSON.stringify({
    oauthAccount: "made-up-account",
    mcpServers: {
      plain: { command: "true", args: [], env: {} },
      keyed: { command: "true", env: { KEY: "made-up-server" } },
      absent: { command: "/opt/nowhere/server" },
    },
  }),
  ".codex/AGENTS.md": "Rules for codex.",
  "dotfiles/skill/SKILL.md": "A skill.",
  "dotfiles/skill/.env": "KEY=made-up-skill",
};

testOn(
  ["podman-rootless"],
  "the real claude and codex have their set-up, and no credential",
  async (t) => {
    await asRoot('mkdir -p "$2"; mount --bind -o ro "$1/node" "$2"', FIXTURES, PREFIX);
    await using box = await project({}, { name: "real agents" });
    using api = await modelApi(box.folder, runningOnce(COMMAND));
    /** Gives the requests of the turn, as text. */
    const turn = async (argv, header, value, env) => {
      box.write({ "README": "" });
      api.requests.length = 0;
      assert.match(await box.ok(["run", ...argv], { env }), /Finished\./);
      const turns = api.requests.filter(({ path }) => /messages|responses/.test(path));
      assert.deepEqual([...new Set(turns.map(({ headers }) => headers[header]))], [value]);
      assert.match(box.read("seen"), /stand-in-for-/);
      assert.doesNotMatch(box.read("seen"), /made-up/);
      assert.equal(
        await box.inside("grep -Rls made-up- ~ /opt/tools/launchers /opt/tools/setup || :"),
        "",
      );
      return JSON.stringify(turns);
    };
    writeFiles(HOME, SET_UP, UID);
    await box.host(`mkdir ~/.claude/skills; ln -s ~/dotfiles/skill "$PWD/planted" ~/.claude/skills
    ln -s ~/.claude/projects planted`);
    Object.assign(box.env, api.env, {
      PATH,
      ANTHROPIC_BASE_URL: api.url,
      OPENAI_BASE_URL: `${api.url}/v1`,
    });
    try {
      await t.step("claude with a key, and what of its set-up is plain", async () => {
        const sent = await turn([...CLAUDE, "Edit the marmalade"], "x-api-key", KEY, {
          ANTHROPIC_API_KEY: KEY,
        });
        assert.equal(box.read("README"), "edited\n");
        assert.deepEqual(
          ["My own rules.", '"own-model"', "- skill", "sandbox review"].filter((it) =>
            !sent.includes(it)
          ),
          [],
        );
        const { mcpServers } = JSON.parse(await box.inside("cat ~/.claude/.claude.json"));
        assert.deepEqual(Object.keys(mcpServers), ["plain"]);
        const { leftOut } = (await box.json("status")).tools[0];
        assert.deepEqual(leftOut.map((it) => it.split(/:| in /)[0]), [
          "~/.claude/skills/planted",
          "~/.claude/skills/skill/.env",
          "env",
          "mcpServers.keyed",
          "mcpServers.absent",
        ]);
        const changes = ["echo >>~/.claude/CLAUDE.md", "echo {} >~/.claude/skills/own"];
        assert.deepEqual(await box.succeeding(changes), changes.slice(-1));
        assert.equal(await box.inside("echo $ANTHROPIC_API_KEY"), "stand-in-for-ANTHROPIC_API_KEY");
      });
      await t.step("codex with a key, in the same container", async () => {
        const argv = ["codex", "exec", "--model", "a-model", "Edit it"];
        assert.match(
          await turn(argv, "authorization", `Bearer ${KEY}`, { OPENAI_API_KEY: KEY }),
          /Rules for codex\.\\n\\nYou work in a sandbox/,
        );
        assert.equal(box.read("README"), "edited\n");
      });
      await t.step("claude goes on after down, with a subscription, in filter mode", async () => {
        await box.ok("down");
        box.write({ [OWN]: 'instructions = false\nnetwork.mode = "filter"' });
        writeFiles(HOME, claudeLogin("made-up-first"), UID);
        const sent = await turn(
          [...CLAUDE, "--continue", "Go on"],
          "authorization",
          "Bearer made-up-first",
        );
        assert.match(sent, /marmalade/);
        assert.equal(
          await box.inside(
            "ls ~/.claude/CLAUDE.md 2>&- || :; grep -s own-model ~/.claude/settings.json || :",
          ),
          "",
        );
      });
      await t.step("the broker follows the host's login, and only for the model", async () => {
        const port = 15100 + box.record().network.plan.secrets.findIndex((it) => it.login);
        const ask = async (path) => {
          const answer = await box.directly(
            `curl -s -H "authorization: stand-in-for-CLAUDE_LOGIN" -d {} 127.0.0.1:${port}${path}`,
          );
          return `${answer} ${api.requests.at(-1).headers.authorization}`;
        };
        writeFiles(HOME, claudeLogin("made-up-second"), UID);
        await eventually(
          "it has followed",
          async () => /made-up-second$/.test(await ask("/v1/messages")),
        );
        assert.match(
          await ask("/api/oauth/claude_cli/create_api_key"),
          /for the model, policy and usage alone/,
        );
        writeFiles(HOME, claudeLogin("made-up-second", 1), UID);
        assert.match(
          (await box.sandbox("run claude --version")).stderr,
          /^warning: your claude login has expired.*$/,
        );
        assert.match(await ask("/v1/messages"), /has expired/);
      });
    } finally {
      await asRoot('cd "$1"; umount .npm-global; rm -r .claude .claude.json .codex dotfiles', HOME);
    }
  },
);

testOn(
  slowOn("docker-member"),
  "an agent that the user describes is treated as ours are",
  async () => {
    await using box = await project({
      [OWN]: `[clis.mine]
      keys = ["MINE_KEY"]
      base-url-env = "MINE_URL"
      upstream = "https://api.test/api"
      instructions = ["~/.mine/RULES"]
      settings = { "~/.mine/config.toml" = ["model"] }
      history = ["~/.mine/chats/*"]`,
      "../bin/mine": `#!/bin/sh\ncurl -s -H "x-api-key: $MINE_KEY" $MINE_URL/v1; echo; cd ~/.mine
      cat RULES config.toml; mkdir -p chats; ls chats; touch chats/first`,
      "../bin/claude":
        '#!/bin/sh\ncurl -s -H "x-api-key: $CLAUDE_LOGIN" $ANTHROPIC_BASE_URL/v1/models',
      // macOS keeps Claude Code's login in the Keychain.
      "../bin/security": `#!/bin/sh\n[ "$3" = "Claude Code-credentials" ] &&
      echo '${Object.values(claudeLogin("made-up-keychain"))}'`,
    });
    writeFiles(HOME, {
      ".mine/RULES": "rules\n",
      ".mine/config.toml": 'model = "m"\ntoken = "made-up"',
    }, UID);
    Object.assign(box.env, {
      PATH: `${box.folder}/bin:${LAB}/bin:/usr/bin:/bin`,
      MINE_KEY: "made-up",
      ANTHROPIC_BASE_URL: "https://api.test/api",
      SSL_CERT_FILE: `${LAB}/tls/ca.pem`,
    });
    const expected = 'you sent stand-in-for-MINE_KEY\nrules\nmodel = "m"';
    assert.equal(await box.ok("run mine"), expected);
    assert.equal(await box.ok("run claude"), "you sent stand-in-for-CLAUDE_LOGIN");
    assert.match(noted("api"), /v1\/models.*made-up-keychain/);
    await box.ok("down");
    assert.match(await box.ok("run mine"), /\nfirst$/);
  },
);
