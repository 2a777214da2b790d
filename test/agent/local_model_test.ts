/** Real inference, by the llama.cpp that dist/sandbox-local-llm unpacks. */

import assert from "node:assert/strict";
import { join } from "node:path";
import { list, stat } from "../../lib/files.ts";
import { attempt, run } from "../../lib/process.ts";
import { openLocalModel } from "../../src/agent/local/mod.ts";
import { openWith } from "../../src/agent/local/open.ts";
import { LOCAL_LLM_FLAGS } from "../../src/host/permissions.ts";
import { CALL_START, gguf } from "../lab/gguf.ts";
import { scratchFolder } from "../support.ts";

const SCRIPT = {
  tool: "read",
  args: { path: "é b", lines: null, mode: 7 },
  cue: "the password",
  answer: "I have read it.",
};
const TOOLS = [{ name: "other", inputSchema: { type: "object", properties: {} } }, {
  name: "read",
  description: "Reads a file.",
  inputSchema: {
    type: "object",
    properties: {
      path: { type: "string", format: "uri" },
      lines: { type: "integer" },
      mode: { anyOf: [{ type: "string" }, { type: "integer" }] },
    },
    required: ["path"],
  },
}];

const scratch = scratchFolder({
  "sharp.gguf": gguf(SCRIPT)[0],
  "vague.gguf": gguf({ ...SCRIPT, sharpness: 0.1 })[0],
  "cut.gguf": gguf(SCRIPT)[0].slice(0, -5000),
  "text.gguf": "This is no model.",
});
addEventListener("unload", () => scratch[Symbol.dispose]());

const dist = (name) => join(import.meta.dirname, "../../dist", name);
const FLAVOUR = join(scratch.path, "flavour");
Deno.copyFileSync(dist("sandbox-local-llm"), FLAVOUR);
await run([FLAVOUR, "--help"], { env: { XDG_CACHE_HOME: scratch.path } });
const RUNTIME = join(scratch.path, "sandbox/runtime");
const LIBRARY = join(RUNTIME, list(RUNTIME).find((name) => name.startsWith("program-")), "llama");

const weights = (name, rest) => (
  { source: { kind: "file", path: join(scratch.path, name) }, device: "cpu", ...rest }
);
const open = (name = "sharp.gguf", rest) => openWith(LIBRARY, weights(name, rest));
const user = (content) => [{ role: "user", content }];
const ask = (model, rest) =>
  model.reply({
    preamble: "Be brief.",
    messages: user("Go."),
    tools: [],
    maxTokens: 20,
    signal: new AbortController().signal,
    onText() {},
    ...rest,
  });
const hub = (files) => (
  { kind: "hub", id: "a/b", files, revision: "main", cacheRoot: join(scratch.path, "models") }
);

/** Serves `files` by name as HF_ENDPOINT. */
function serve(files) {
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) => new Response(files[url.split("/").pop()]),
  );
  Deno.env.set("HF_ENDPOINT", `http://127.0.0.1:${server.addr.port}`);
  return server;
}

/** Runs `code` with the flavour's permissions, in a role. */
function inFlavour(role, code, cwd = scratch.path) {
  const input = `
    import { openWith } from "${import.meta.resolve("../../src/agent/local/open.ts")}";
    import { assumeRole } from "${import.meta.resolve("../../src/host/permissions.ts")}";
    const open = (changes, folder = ${JSON.stringify(LIBRARY)}) =>
      openWith(folder, { ...${JSON.stringify(weights("sharp.gguf"))}, ...changes });
    assumeRole("${role}");
    ${code}`;
  const flags = ["--no-config", "--no-npm", "--no-remote", ...LOCAL_LLM_FLAGS];
  return attempt([Deno.execPath(), "run", ...flags, "-"], { input, cwd, timeoutMs: 60_000 });
}

Deno.test("the model calls a tool, and answers once the result has what it needs", async () => {
  await using model = await open();
  const messages = user("Go.");
  const ids = new Set();
  for (const content of ["no luck", "here is the password"]) {
    const reply = await ask(model, { messages, tools: TOOLS });
    const id = reply.calls[0]?.id;
    assert.deepEqual(reply, {
      content: "",
      calls: [{ id, name: "read", arguments: '{"path":"é b","mode":7}' }],
    });
    ids.add(id);
    messages.push({ role: "assistant", ...reply }, { role: "tool", id, content });
  }
  assert.equal(ids.size, 2);
  const pieces = [];
  const last = await ask(model, { messages, tools: TOOLS, onText: (text) => pieces.push(text) });
  assert.deepEqual(last, { content: SCRIPT.answer, calls: [] });
  assert.deepEqual(pieces, ["I", " have", " read", " it."]);
  assert.equal((await ask(model, { preamble: SCRIPT.cue })).content, SCRIPT.answer);
});

Deno.test("maxTokens and an abort each end a reply, and the model goes on working", async () => {
  await using model = await open();
  assert.equal((await ask(model, { maxTokens: 3 })).content, CALL_START.repeat(3));
  const stop = new AbortController();
  let pieces = 0;
  const onText = () => ++pieces === 2 && stop.abort(new Error("enough"));
  await assert.rejects(
    ask(model, { maxTokens: 500, signal: stop.signal, onText }),
    /^Error: enough/,
  );
  assert.ok(pieces < 5, `${pieces}`);
  await assert.rejects(ask(model, { signal: stop.signal }), /^Error: enough/);
  assert.equal((await ask(model, { messages: user(SCRIPT.cue) })).content, SCRIPT.answer);
});

Deno.test("temperature is honoured", async () => {
  await using model = await open("vague.gguf");
  assert.equal((await ask(model, { temperature: 0 })).content, CALL_START.repeat(20));
  assert.notEqual((await ask(model, { temperature: 2 })).content, CALL_START.repeat(20));
});

Deno.test("context-length bounds what the model is shown", async () => {
  const prompt = { preamble: "x".repeat(600), messages: user(SCRIPT.cue) };
  {
    await using model = await open("sharp.gguf", { contextLength: 1024 });
    assert.equal((await ask(model, prompt)).content, SCRIPT.answer);
  }
  await using model = await open("sharp.gguf", { contextLength: 256 });
  await assert.rejects(ask(model, prompt), { remedy: /256 tokens. Raise context-length/ });
});

Deno.test("shards from a hub are one model", async () => {
  const shards = gguf({ ...SCRIPT, shards: 2 });
  const files = ["m-00001-of-00002.gguf", "m-00002-of-00002.gguf"];
  await using _ = serve({ [files[0]]: shards[0], [files[1]]: shards[1] });
  await using model = await openWith(LIBRARY, { source: hub(files.toReversed()), device: "cpu" });
  assert.equal((await ask(model, { messages: user(SCRIPT.cue) })).content, SCRIPT.answer);
});

Deno.test("weights that are missing, cut short or not GGUF are named", async () => {
  await assert.rejects(open("none.gguf"), /none\.gguf is not a file/);
  await assert.rejects(open("text.gguf"), /could not load .*text\.gguf on cpu: .*magic/);
  // Only the first llama.cpp that a process starts hands its log over.
  const { stderr } = await inFlavour(
    "agent",
    `await open(${JSON.stringify(weights("cut.gguf"))});`,
  );
  assert.match(stderr, /could not load .*cut\.gguf on cpu: .*file bounds/);
});

Deno.test("a missing flavour or device is refused before any download", async () => {
  await using _ = serve({ "early.gguf": gguf(SCRIPT)[0] });
  const source = hub(["early.gguf"]);
  await assert.rejects(openLocalModel({ source, device: "cpu" }), {
    remedy: /scripts\/build --local-llm/,
  });
  for (const device of ["cuda", "cuda:1", "metal"]) {
    const message = new RegExp(`device ${device} is not available`);
    await assert.rejects(openWith(LIBRARY, { source, device }), message);
  }
  assert.ok(!stat(join(source.cacheRoot, "a+b/main/early.gguf")));
});

/** A copy of the library, changed by a shell line in its `bins` folder. */
async function altered(line) {
  const copy = scratchFolder();
  const script =
    `cp -rs "$1"/* .; cp --remove-destination "$1/dist/index.js" dist; cd bins; ${line}`;
  await run(["sh", "-ec", script, "sh", LIBRARY], { cwd: copy.path });
  return copy;
}

Deno.test("a GPU backend that finds no GPU does not fall back to the CPU", async () => {
  // With no card, this is what the CUDA backend comes to.
  using copy = await altered("mv linux-x64 linux-x64-cuda");
  const { stderr } = await inFlavour("agent", `await open({ device: "cuda:0" }, "${copy.path}");`);
  assert.match(stderr, /device cuda:0 is not available: llama.cpp found no such GPU/);
});

Deno.test("a library that the system lacks is not taken from the project", async () => {
  // As the CUDA backend needs the driver's library, this now needs libqqqq-base.so.
  using copy = await altered(`cd linux-x64; cp --remove-destination "$1"/bins/*/*.node .
    LC_ALL=C sed -i 's/libggml-base\\.so/libqqqq-base.so/' libllama-common.so`);
  using project = scratchFolder();
  const supply = (folder) =>
    Deno.symlinkSync(`${LIBRARY}/bins/linux-x64/libggml-base.so`, `${folder}/libqqqq-base.so`);
  const load = () => inFlavour("agent", `await open({}, "${copy.path}");`, project.path);
  supply(project.path);
  assert.match((await load()).stderr, /device cpu is not available: .*libqqqq-base\.so/);
  supply(`${copy.path}/bins/linux-x64`);
  assert.equal((await load()).code, 0);
});

Deno.test("only the agent's role keeps FFI, and the standard executable has none of this", async () => {
  const roles = ["agent", "server", "selftest", "command", "gateway", "relay", "offline"];
  const query = `console.log(Deno.permissions.querySync({ name: "ffi" }).state);`;
  for (const role of roles) {
    const { stdout } = await inFlavour(role, query);
    assert.equal(stdout.trim() === "granted", role === "agent", role);
  }
  for (const mark of ["--no-prompt .*--allow-ffi .*main\\.js", "llama-addon\\.node"]) {
    const files = [dist("sandbox"), FLAVOUR];
    const { stdout } = await run(["grep", "-lae", mark, ...files], { env: { LC_ALL: "C" } });
    assert.equal(stdout, `${FLAVOUR}\n`, mark);
  }
});

Deno.test("in the agent's role it answers, keeps the current folder and leaves Ctrl-C to us", async () => {
  const { code, stdout, stderr } = await inFlavour(
    "agent",
    `await using model = await open();
    const { promise, resolve } = Promise.withResolvers();
    let interrupts = 0;
    Deno.addSignalListener("SIGINT", () => resolve(++interrupts));
    const timer = setTimeout(() => {}, 30_000);
    Deno.kill(Deno.pid, "SIGINT");
    await promise;
    clearTimeout(timer);
    const signal = new AbortController().signal;
    const prompt = { preamble: "${SCRIPT.cue}", messages: [], tools: [], signal, onText() {} };
    console.log((await model.reply(prompt)).content, Deno.cwd(), interrupts);`,
  );
  assert.deepEqual({ code, stdout, stderr }, {
    code: 0,
    stdout: `${SCRIPT.answer} ${scratch.path} 1\n`,
    stderr: `Loading ${scratch.path}/sharp.gguf on cpu`,
  });
});
