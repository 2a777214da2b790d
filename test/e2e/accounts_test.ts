/** The real Claude Code and Codex, inside and bare, against scripted services at the vendors' names. */

import assert from "node:assert/strict";
import { sleep } from "../../lib/time.ts";
import { Subscriptions } from "../lab/logins.ts";
import { asRoot, eventually, FIXTURES, HOME, LAB, project, UID } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";
import { vendors } from "../lab/vendors.ts";
import { writeFiles } from "../support.ts";

const CLAUDE = "claude --allowedTools Bash --permission-mode acceptEdits -p hello";
const CODEX = "codex exec --sandbox danger-full-access --model a-model hello";
const CORP = "https://llm.corp.test";

/** These differ from one run to the next, or belong to the connection. */
const PASSING =
  /^(host|connection|content-length|sec-websocket-(key|extensions)|user-agent)$|(-|_)(id|metadata)$/;

async function setUp() {
  const stack = new AsyncDisposableStack();
  stack.defer(() =>
    asRoot('cd "$1"; rm -rf .claude .claude.json .claude-job .codex /etc/claude-code', HOME)
  );
  const box = stack.use(await project());
  const service = new Subscriptions();
  const api = stack.use(await vendors(box.folder, service.answer));
  Object.assign(box.env, api.env, { PATH: `${FIXTURES}/node/bin:${LAB}/bin:/usr/bin:/bin` });
  /** Gives the requests to the model. */
  const turn = async (line, env) => {
    api.requests.length = 0;
    assert.match(await box.host(`timeout 100 ${line}`, { env }), /Finished\./);
    return api.requests.filter(({ path }) => /\/(messages|responses)$/.test(path));
  };
  const shapeOf = ({ host, method, path, headers, body }) => ({
    request: `${method} ${host}${path} ${body.model}`,
    headers: Object.entries(headers).filter(([name]) => !PASSING.test(name)),
  });
  /** Gives the first request to the model, which must be the same inside as bare. */
  const likeBare = async (line, env) => {
    const [[bare], [inside]] = [await turn(line, env), await turn(`sandbox run ${line}`, env)];
    assert.deepEqual(shapeOf(inside), shapeOf(bare));
    assert.equal(
      await box.inside("grep -rls made-up- ~ /etc/c[lo]* /opt/tools/launchers || :"),
      "",
    );
    return inside;
  };
  const give = (files) => writeFiles(HOME, files, UID);
  return {
    box,
    service,
    api,
    turn,
    likeBare,
    give,
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

testOn(["podman-rootless"], "claude's requests are those that it makes bare", async (t) => {
  await using it = await setUp();
  const { box, service, api, turn, likeBare, give } = it;
  give(service.claude());

  await t.step("an enterprise login, whose organisation's policy holds", async () => {
    await likeBare(CLAUDE);
    assert.equal(box.read("README"), "hello\nedited\nedited\n");
    service.policy = { permissions: { deny: ["Bash(echo:*)"] } };
    await box.inside("rm -f ~/.claude/remote-settings.json");
    await turn(`sandbox run ${CLAUDE}`);
    assert.equal(box.read("README"), "hello\nedited\nedited\n");
    service.policy = {};
    assert.match(
      await box.ok("status"),
      /claude: your login \(enterprise.*\) at api.anthropic.com/,
    );
  });
  await t.step("the token is for no key, connected service or remote session", async () => {
    api.requests.length = 0;
    const tries = [
      "/api/oauth/claude_cli/create_api_key",
      "/v1/mcp_servers",
      "/v1/sessions",
      "/v1/messages/../sessions",
      "/v1/messages/count_tokens",
    ]
      .map((path) =>
        `curl -so /dev/null --path-as-is -d {} -H "authorization: Bearer $CLAUDE_LOGIN" https://api.anthropic.com${path}`
      );
    await box.inside(tries.join("\n"));
    assert.deepEqual(api.requests.map(({ path }) => path), ["/v1/messages/count_tokens"]);
  });
  await t.step(
    "in a terminal, with its usage; and no other account comes in beside it",
    async () => {
      give({ ...service.claude(36e5, ".claude-job"), ".claude-job/CLAUDE.md": "The job's rules." });
      await using screen = await terminal(box);
      await screen.type("sandbox run claude");
      await screen.sees(/Yes, I trust this folder/);
      // It drops keys that come just after the question.
      await eventually("the folder is trusted", async () => {
        const text = await screen.screen();
        if (/Claude Enterprise/.test(text)) return true;
        await screen.press(/❯ Yes/.test(text) ? "Enter" : "Down");
        await sleep(700);
      });
      await screen.press("-l", "/usage");
      await screen.sees(/❯.\/usage/);
      await screen.press("Enter");
      await screen.sees(/37%/);
      const env = { CLAUDE_CONFIG_DIR: `${HOME}/.claude-job` };
      await box.fails(`run ${CLAUDE}`, 125, /running in this sandbox under another account/, {
        env,
      });
    },
  );
  await t.step("another folder's account, once the first has ended", async () => {
    await eventually("it has", async () => !/claude/.test(await box.directly("ps -eo comm")));
    const { headers, text } = await likeBare(CLAUDE, { CLAUDE_CONFIG_DIR: `${HOME}/.claude-job` });
    assert.deepEqual([headers.authorization, text.includes("The job's rules.")], [
      "Bearer made-up-access-2",
      true,
    ]);
  });
  await t.step(
    "a company's gateway in the settings, with its model, headers and key helper",
    async () => {
      const env = {
        ANTHROPIC_BASE_URL: CORP,
        ANTHROPIC_MODEL: "corp-model",
        ANTHROPIC_CUSTOM_HEADERS: "Team: blue\nX-Gateway-Key: made-up-header",
      };
      give({
        ".claude/settings.json": JSON.stringify({ env, apiKeyHelper: "echo made-up-helper" }),
      });
      const { host, headers } = await likeBare(CLAUDE);
      assert.deepEqual([host, headers["x-api-key"], headers["x-gateway-key"]], [
        "llm.corp.test",
        "made-up-helper",
        "made-up-header",
      ]);
    },
  );
  await t.step("the machine's managed settings decide, and hold inside", async () => {
    const env = { ANTHROPIC_BASE_URL: `${CORP}/managed`, ANTHROPIC_AUTH_TOKEN: "made-up-managed" };
    writeFiles("/etc/claude-code", {
      "managed-settings.json": JSON.stringify({ env, permissions: { deny: ["Bash(echo:*)"] } }),
    });
    give({ ".claude/settings.json": "{}" });
    box.write({ README: "" });
    const { path } = await likeBare(CLAUDE);
    assert.deepEqual([path, box.read("README")], ["/managed/v1/messages", ""]);
  });
  await t.step("signed cloud requests are refused, whatever login there is", async () => {
    api.requests.length = 0;
    await box.fails(`run ${CLAUDE}`, 125, /CLAUDE_CODE_USE_BEDROCK is set/, {
      env: { CLAUDE_CODE_USE_BEDROCK: "1" },
    });
    assert.deepEqual(api.requests, []);
  });
});

testOn(["docker-member"], "codex's requests are those that it makes bare", async (t) => {
  await using it = await setUp();
  const { box, service, likeBare, give } = it;
  box.write({ "../config/sandbox/config.toml": 'network.mode = "filter"' });

  for (const [plan, host] of [["plus", "chatgpt.com"], ["enterprise", "eu.chatgpt.com"]]) {
    await t.step(`on the plan ${plan}`, async () => {
      Object.assign(service, { plan, backend: `https://${host}` });
      give(service.codex());
      assert.equal((await likeBare(CODEX)).host, host);
    });
  }
  await t.step("in a terminal", async () => {
    await using screen = await terminal(box);
    await screen.type("sandbox run codex --model a-model hello");
    await screen.sees(/Trust and continue/);
    await eventually(
      "it has answered",
      async () => (await screen.press("Enter"), /Finished\./.test(await screen.screen())),
    );
  });
  await t.step("with a provider of its own", async () => {
    await box.ok("stop");
    give({
      ".codex/config.toml":
        `model_provider = "corp"\n[model_providers.corp]\nname = "Corp"\nbase_url = "${CORP}/v1"
        env_key = "OPENAI_API_KEY"\nhttp_headers = { Team = "blue", X-Token = "made-up-header" }`,
    });
    const { host, headers } = await likeBare(CODEX, { OPENAI_API_KEY: "made-up-corp" });
    assert.deepEqual([host, headers.authorization, headers["x-token"]], [
      "llm.corp.test",
      "Bearer made-up-corp",
      "made-up-header",
    ]);
  });
});

testOn(
  ["docker-root"],
  "a login is renewed once for two sandboxes and a bare agent, and none is logged out",
  async (t) => {
    await using it = await setUp();
    const { box, service, turn, give } = it;
    give({ ...service.claude(), ...service.codex() });
    const sandboxes = ["sandbox run", "sandbox --name second run"];

    for (const [name, line] of [["claude", CLAUDE], ["codex", CODEX]]) {
      await t.step(name, async () => {
        give(service[name]());
        for (const run of sandboxes) await turn(`${run} ${line}`);
        const before = service.renewals;
        give(service[name](100_000));
        await eventually("it is renewed, with no command run", () => service.renewals > before, 60);
        await Promise.all(["", ...sandboxes].map((run) => turn(`${run} ${line}`)));
        assert.deepEqual([service.renewals - before, service.reuses], [1, 0]);
      });
    }
    await t.step("one that has expired is renewed at the start, beside a bare agent", async () => {
      await box.host("sandbox stop; sandbox --name second stop");
      const before = service.renewals;
      give(service.claude(-1000));
      await Promise.all(["", ...sandboxes].map((run) => turn(`${run} ${CLAUDE}`)));
      assert.deepEqual([service.renewals - before, service.reuses], [1, 0]);
    });
  },
);
