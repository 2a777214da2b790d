/** A config as a current outrig takes it, from the file to the requests. */

import assert from "node:assert/strict";
import { Chain } from "../../src/agent/chain.ts";
import { messagesApi } from "../../src/agent/openai/messages.ts";
import { OpenAiModel } from "../../src/agent/openai/mod.ts";
import { planAgent } from "../../src/agent/plan.ts";
import { toSettings } from "../../src/config/resolve/merge.ts";
import { layerNotices } from "../../src/config/resolve/notices.ts";
import { configured } from "../config/fixture.ts";
import { message } from "../lab/model_api.ts";

const OPTIONS = { sanitizeOps: false, sanitizeResources: false };
const [GLOBAL, OWN] = ["../home/.outrig/config.toml", ".agents/outrig/config.toml"];

const settings = (url, budget = 0) =>
  `default-model = "smart"
  subagent-depth-max = 2
  retry-budget-secs = ${budget}
  mcp-call-timeout-secs = 30
  [providers]
  absent = { style = "openai", base-url = "${url}/absent", api-key = "\${UNSET}" }
  first = { style = "openai", base-url = "${url}/first", api-key = "\${KEY}" }
  claude = { style = "anthropic", base-url = "${url}", api-key = "\${KEY}", role-alternation = "strict" }
  [models]
  smart.alias = ["a", "either"]
  either.alias = ["b", "c", "a"]
  a = { provider = "absent", identifier = "A" }
  b = { provider = "first", identifier = "B" }
  c = { provider = "claude", identifier = "C", max-tokens = 77 }`;

/** Gives the reply to `messages`, and the requests that `answers` were for. */
async function ask(answers, messages, { budget, model } = {}) {
  const requests = [];
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (it) => {
    const [path, headers] = [new URL(it.url).pathname, Object.fromEntries(it.headers)];
    requests.push({ path, headers, body: await it.json() });
    return answers.shift();
  });
  using it = configured({
    [GLOBAL]: settings(`http://127.0.0.1:${server.addr.port}`, budget),
    [OWN]: "",
  });
  const { merged } = await it.resolved();
  const plan = planAgent(toSettings(merged), { model }, { env: { KEY: "made-up" } }, "/");
  const chain = new Chain(plan.candidates, ({ backend }) => new OpenAiModel(backend.endpoint));
  const tools = [{ name: "run", inputSchema: { type: "object" } }];
  const { signal } = new AbortController();
  const reply = await chain.reply({ preamble: "Be brief.", messages, tools, signal, onText() {} });
  return { reply, requests };
}

const busy = () => Response.json({ error: { message: "busy" } }, { status: 529 });
const HELLO = { role: "user", content: "Hello" };

Deno.test("an alias passes over a model with no key and one that fails", OPTIONS, async () => {
  const call = { name: "run", input: { command: "ls" } };
  const { reply, requests } = await ask([busy(), message(call)], [HELLO]);
  assert.deepEqual(requests.map(({ path }) => path), ["/first/chat/completions", "/v1/messages"]);
  const { headers, body } = requests[1];
  assert.deepEqual(
    [headers["x-api-key"], headers.authorization, body.model, body.max_tokens, body.system],
    ["made-up", undefined, "C", 77, "Be brief."],
  );
  assert.deepEqual(reply.calls, [{ id: "toolu_1", name: "run", arguments: '{"command":"ls"}' }]);
  await assert.rejects(ask([busy(), busy()], [HELLO]), /no model has answered:\nb: .*\nc: /);
});

Deno.test("Anthropic's turns alternate, and signed thinking goes back", OPTIONS, async () => {
  const thinking = { type: "thinking", thinking: "Hm", signature: "signed" };
  const use = { type: "tool_use", id: "one", name: "run", input: {} };
  const whole = Response.json({ content: [thinking, use], stop_reason: "tool_use" });
  const messages = [HELLO];
  const answers = [whole, busy(), message("Done")];
  const { reply } = await ask(answers, messages, { model: "c" });
  assert.deepEqual(reply.attached.fields, { thinking: [thinking] });
  messages.push({ role: "assistant", ...reply }, { role: "tool", id: "one", content: "ok" }, HELLO);
  // An attachment goes only to the host that it came from, and each round has a new port.
  const text = { type: "text", text: "Hello" };
  assert.deepEqual(messagesApi.request({ messages, tools: [] }).messages, [
    { role: "user", content: [text] },
    { role: "assistant", content: [thinking, use] },
    { role: "user", content: [{ type: "tool_result", tool_use_id: "one", content: "ok" }, text] },
  ]);
  const again = await ask(answers, messages, { model: "c", budget: 60 });
  assert.deepEqual([again.reply.content, again.requests.length], ["Done", 2]);
});

Deno.test("keys that tune outrig's agent get one warning, and those that widen are refused", async () => {
  using it = configured({
    [GLOBAL]: settings("https://api.example.org"),
    [OWN]: 'images.a = { image-name = "a", mcp.fs = { command = ["fs"], call-timeout-secs = 5 } }',
  });
  assert.deepEqual(await it.problems(), []);
  assert.equal((await it.config()).mcp.fs["call-timeout-secs"], 5);
  const [notice, ...more] = layerNotices(await it.sources());
  assert.deepEqual([notice.split(": ").at(-1).split(", ").sort(), more], [
    ["providers.claude.role-alternation", "subagent-depth-max"],
    [],
  ]);
  const faults = {
    'bindings.a.path = "/"': /bindings.*would widen/,
    'images.a = { image-name = "a", security.devices = ["/dev/kvm"] }': /devices.*would widen/,
    'images.a = { image-name = "a", security.no-new-privileges = false }': /privileges.*widen/,
    "agents.a.temperatur = 1": /did you mean "temperature"/,
    'models.c.alias = "smart"': /leads back to itself/,
    'models.d = { alias = "a", identifier = "D" }': /cannot stand beside alias/,
    'models.d.alias = "nowhere"': /there is no \[models.nowhere\]/,
  };
  for (const [text, problem] of Object.entries(faults)) {
    it.write({ [OWN]: text });
    assert.match(`${await it.problems()}`, problem);
  }
});
