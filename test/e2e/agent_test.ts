import assert from "node:assert/strict";
import { gguf } from "../lab/gguf.ts";
import { calls, chat, modelApi, says } from "../lab/model_api.ts";
import { eventually, project } from "../lab/mod.ts";
import { gemini, openAi } from "../lab/providers.ts";
import { testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

const KEY = "sk-made-up-model-key";
const run = (command) => ["workspace__run", { command }];

testOn(["podman-root"], "the built-in agent, on a snapshot in filter mode", async (t) => {
  await using box = await project({
    "sandbox.toml": `workspace.mode = "snapshot"
      network = { mode = "filter", allow = ["www.test:80"] }
      default-agent = "coder"
      containers = { a.workspace.path = "/a", b.workspace.path = "/b" }
      agents.other = { model = "main", container = "a" }
      agents.plain.model = "main"
      agents.coder = { model = "main", preamble = "Be brief.", temperature = 0.25, max-tokens = 99 }`,
  });
  const script = [];
  const providers = { reasoner: openAi(script), signer: gemini(script) };
  using api = await modelApi(
    box.folder,
    (seen) => providers[seen.body.model]?.(seen) ?? script.shift(),
  );
  box.write({
    "../config/sandbox/config.toml": `models.main = { provider = "lab", identifier = "model-1" }
      models.reasoner = { provider = "lab", identifier = "reasoner" }
      models.signer = { provider = "lab", identifier = "signer" }
      models.local = { provider = "local", model-id = "lab/tiny", model-file = "tiny.gguf" }
      model-cache-root = "${box.folder}/models"
      providers.local.style = "mistralrs"
      [providers.lab]
      style = "openai"
      base-url = "${api.url}/v1"
      api-key = "\${MODEL_KEY}"`,
  });
  const sent = () =>
    api.requests.at(-1).body.messages.map(({ role, content }) => `${role}: ${content}`);
  Object.assign(box.env, api.env);

  await t.step("what cannot work fails before anything starts", async () => {
    await box.fails("agent hello", 2, /MODEL_KEY, which is not set/);
    box.env.MODEL_KEY = KEY;
    await box.fails("agent --model mian hello", 2, /did you mean "main"/);
    await box.fails("agent --max-tool-calls 2001 hello", 2, /from 1 to 2000/);
    await box.fails("agent hello", 1, /not approved/);
    await box.ok("trust --yes");
    await box.fails("agent --model local hello", 1, /scripts\/build --local-llm/);
    assert.match(await box.ok("agent --dry-run --agent other"), /target=\/a\b/);
    assert.match(await box.ok("agent --dry-run --agent other --container b"), /target=\/b\b/);
    assert.deepEqual([await box.containers(), api.requests], [[], []]);
  });
  await t.step("it edits and commits, and the commit lands on the user's branch", async () => {
    script.push(
      Response.json({ error: { message: "slow down" } }, {
        status: 429,
        headers: { "retry-after": "0" },
      }),
      calls(
        ["workspace__edit_file", { path: "README", old_text: "hello", new_text: "goodbye" }],
        run(
          "git commit -qam 'Say goodbye'; curl -s www.test; curl -s other.test; echo; cat /proc/*/environ 2>&-; true",
        ),
        run(`printf '{"a":"\\033[2J"}'`),
        ["workspace__run", "{broken"],
      ),
      says("All ", "done.\x1b[2J"),
    );
    const { code, stdout, stderr } = await box.sandbox("agent", { input: "Say goodbye\n" });
    assert.deepEqual([code, stdout], [0, "All done.\\x1b[2J"], stderr);
    assert.match(stderr, /Trying again.*> workspace__edit_file.*refused other\.test/s);
    assert.ok(!stderr.includes("\x1b"));
    const { headers, body } = api.requests.at(-1);
    assert.deepEqual(
      [headers.authorization, body.model, body.temperature, body.max_tokens, body.tools.length],
      [`Bearer ${KEY}`, "model-1", 0.25, 99, 4],
    );
    const [system, user, , , probe, verbatim, broken] = sent();
    assert.deepEqual([system, user, verbatim], [
      "system: Be brief.",
      "user: Say goodbye",
      'tool: {"a":"\x1b[2J"}',
    ]);
    assert.match(probe, /^tool: internet\n.*PATH=/s);
    assert.ok(!probe.includes(KEY));
    assert.match(broken, /not a JSON object/);
    await eventually(
      "the branch has moved",
      async () => await box.host("git log -1 --format='%an: %s'") === "Test User: Say goodbye",
    );
    assert.equal(box.read("README"), "goodbye\n");
  });
  await t.step("its session holds the traffic and the transcript, and can be resumed", async () => {
    const [{ id, folder, state, exitCode }] = (await box.json("sessions")).sessions;
    assert.deepEqual([state, exitCode], ["ended", 0]);
    const traffic = (await box.ok(["logs", id, "network"])).split("\n").map((it) => JSON.parse(it));
    assert.deepEqual(
      [
        ...new Set(
          traffic.map((it) =>
            `${it["sandbox.session_id"]} ${it["sandbox.action"]} ${it["sandbox.host"]}`
          ),
        ),
      ].sort(),
      [`${id} allow www.test`, `${id} deny other.test`],
    );
    assert.equal((await box.exec(["grep", "-rq", KEY, box.state])).code, 1);
    Deno.writeTextFileSync(`${folder}/transcript.jsonl`, '{"role":"us', { append: true });
    script.push(calls(run("yes € | head -c 5000"), run("touch extra")));
    const flags = `--resume ${id} --max-tool-calls 1 --max-tool-result-bytes 1024`;
    await box.fails(`agent ${flags} Go on`, 1, /limit of 1 tool call/);
    script.push(Response.json({ error: { message: `bad key ${KEY}` } }, { status: 401 }));
    await box.fails(`agent --resume ${id} Again`, 1, /401 bad key \(the key\)/);
    const [done, goOn, , cut, leftOver, again] = sent().slice(7);
    assert.deepEqual([done, goOn, again], [
      "assistant: All done.\x1b[2J",
      "user: Go on",
      "user: Again",
    ]);
    assert.match(
      cut,
      /^tool: (€\n)+€?\n\[sandbox: tool result truncated\] \(5000 bytes, cap 1024\)$/,
    );
    assert.match(leftOver, /Not run/);
  });
  await t.step("reasoning and signatures go back, and outlast the process", async () => {
    for (const [model, mark] of [["reasoner", /"secret_/g], ["signer", /"signature_/g]]) {
      const flags = `--agent plain --model ${model} --session-dir ../${model}`;
      script.push([run("cat README")], "Read.", [run("true")], "Again.");
      assert.equal(await box.ok(`agent ${flags} Read`), "Read.");
      const { id } = JSON.parse(box.read(`../${model}/session.json`));
      assert.equal(await box.ok(`agent ${flags} --resume ${id} More`), "Again.");
      const last = JSON.stringify(api.requests.at(-1).body);
      assert.match(last, /"goodbye\\n"/);
      assert.equal(last.match(mark).length, model === "reasoner" ? 3 : 2);
    }
  });
  await t.step("the local-llm flavour runs weights from a hub, with a tool call", async () => {
    const args = { path: "README", first_line: null, line_count: null };
    const [weights] = gguf({
      tool: "workspace__read_file",
      args,
      cue: "goodbye",
      answer: "It says so.",
    });
    script.push(new Response(weights));
    const env = { HF_ENDPOINT: api.url };
    const argv = ["sandbox-local-llm", "agent", "--model", "local", "Read it"];
    const { stdout, stderr } = await box.exec(argv, { env });
    assert.equal(stdout, "It says so.", stderr);
    assert.equal(api.requests.at(-1).path, "/lab/tiny/resolve/main/tiny.gguf");
    assert.ok(box.has("../models/lab+tiny/main/tiny.gguf"));
    const refused = await box.exec([...argv, "--device", "cuda"], { env });
    assert.deepEqual([refused.code, /cuda/i.test(refused.stderr)], [1, true]);
  });
  await t.step("in a terminal, Ctrl-C, an error and silence each end only the turn", async () => {
    const own = "../config/sandbox/config.toml";
    box.write({ [own]: `${box.read(own)}\nrequest-timeout-secs = 3` });
    await using screen = await terminal(box);
    await screen.type("sandbox agent; echo left $?");
    await screen.sees(/you>/);
    await screen.type("/tools");
    await screen.sees(/workspace__edit_file +Replace/);
    script.push(
      calls(run("echo finished"), run("touch /tmp/begun; sleep 600"), run("touch extra")),
    );
    await screen.type("first");
    await screen.sees(/sleep 600/);
    await screen.press("C-c");
    await screen.sees(/turn was stopped/);
    script.push(chat([{ content: "half a rep" }], null));
    await screen.type("second");
    await screen.sees(/half a rep\n.*no answer in 3 s/);
    assert.deepEqual(sent().slice(3), [
      "tool: finished\n",
      "tool: Error: the user stopped this call",
      "tool: Not run: the user stopped the turn.",
      "user: second",
    ]);
    assert.equal(await box.directly("ls; pgrep -fc '^sleep 600' || true"), "README\n0");
    await screen.type("/reset");
    await screen.sees(/forgotten/);
    script.push(says("fresh start"));
    await screen.type("third");
    await screen.sees(/fresh start\nyou>/);
    assert.deepEqual(sent(), ["system: Be brief.", "user: third"]);
    await screen.press("C-c");
    await screen.sees(/again leaves/);
    await screen.press("C-c");
    await screen.sees(/--resume \d+T.*left 0/s);
  });
});
