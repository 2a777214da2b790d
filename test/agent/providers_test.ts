import assert from "node:assert/strict";
import * as fc from "fast-check";
import { History } from "../../src/agent/history.ts";
import { OpenAiModel } from "../../src/agent/openai/mod.ts";
import { joinFields } from "../../src/agent/openai/streamed_fields.ts";
import {
  deepSeek,
  deltas,
  fussy,
  gemini,
  openAi,
  openRouter,
  refusal,
  stream,
} from "../lab/providers.ts";
import { forAll } from "../support.ts";

const OPTIONS = { sanitizeOps: false, sanitizeResources: false };
const TOOLS = [{ name: "run", inputSchema: { type: "object" } }];
const RUN = ["run", { command: "ls" }];

/** A conversation with `answer` on loopback, in which every call's result is "ok". */
function talk(answer) {
  const ending = new AbortController();
  const options = { hostname: "127.0.0.1", port: 0, signal: ending.signal, onListen() {} };
  const { addr } = Deno.serve(options, async (request) => {
    it.requests.push({ path: new URL(request.url).pathname, body: await request.json() });
    return it.answer(it.requests.at(-1));
  });
  const it = {
    answer,
    requests: [],
    transcript: [],
    shown: "",
    paths: () => it.requests.map(({ path }) => path.split("/").at(-1)),
    sent: () => it.requests.at(-1).body,
    /** As `--resume` does. */
    resume(identifier = "model-1", timeoutMs = 60_000) {
      const baseUrl = `http://127.0.0.1:${addr.port}/v1`;
      it.model = new OpenAiModel({ baseUrl, key: "made-up-key", identifier, timeoutMs });
      const note = (entry) => it.transcript.push(JSON.parse(JSON.stringify(entry)));
      it.history = new History(note, it.transcript);
    },
    async say(content, more) {
      const { history, model } = it;
      const { signal } = new AbortController();
      const prompt = {
        preamble: "Be brief.",
        tools: TOOLS,
        signal,
        onText: (t) => it.shown += t,
        retryUntil: performance.now() + 6000,
      };
      history.add({ role: "user", content });
      for (;;) {
        const reply = await model.reply({ ...prompt, messages: history.messages, ...more });
        history.add({ role: "assistant", ...reply });
        if (!reply.calls.length) return reply.content;
        for (const { id } of reply.calls) history.add({ role: "tool", id, content: "ok" });
      }
    },
    [Symbol.dispose]: () => ending.abort(),
  };
  it.resume();
  return it;
}

const PROVIDERS = {
  gemini,
  "gemini, not streamed": (script) => gemini(script, { isStreamed: false }),
  deepSeek,
  openRouter,
};

for (const [name, provider] of Object.entries(PROVIDERS)) {
  Deno.test(`${name} gets back what it attached, and refuses a turn without`, OPTIONS, async () => {
    using it = talk(provider([[RUN, RUN], [RUN], "first", [RUN], "second"]));
    assert.equal(await it.say("a"), "first");
    it.resume();
    assert.equal(await it.say("b"), "second");
    assert.deepEqual([it.shown, it.paths()], ["firstsecond", Array(5).fill("completions")]);
    const messages = it.history.messages.slice(0, -1).map(({ attached: _, ...bare }) => bare);
    await assert.rejects(it.say("c", { messages }), /400 .*(signature|reasoning_content)/);
  });
}

Deno.test("a field that is refused by name is withheld from then on", OPTIONS, async () => {
  using it = talk(fussy([[RUN], [RUN], "done"]));
  assert.equal(await it.say("a"), "done");
  assert.equal(it.requests.length, 4);
  assert.deepEqual(it.sent().messages.flatMap((it) => it.reasoning ?? []), ["hm", "hm"]);
  using vague = talk(fussy([[RUN], [RUN], "done"], "Extra inputs are not permitted"));
  assert.equal(await vague.say("a"), "done");
});

Deno.test("a refusal for another cause is shown, and costs no signature", OPTIONS, async () => {
  using it = talk(gemini([[RUN], refusal("The input is too long."), [RUN], "done"]));
  await assert.rejects(it.say("a"), /400 The input is too long/);
  assert.equal(await it.say("b"), "done");
  assert.equal(it.sent().messages.filter((it) => it.tool_calls?.[0].extra_content).length, 2);
});

Deno.test("unknown fields go back in their places, and to no other model", OPTIONS, async () => {
  const call = { index: 0, id: "c", function: { name: "run", arguments: "{}", mark: "inner" } };
  const script = [
    deltas([{ novel: { a: "x" }, empty: null, tool_calls: [call] }, { novel: { a: "y", b: 1 } }, {
      tool_calls: [{ index: 0, late: ["z"] }],
    }]),
  ];
  using it = talk(() => script.shift() ?? deltas([{ content: "done" }]));
  await it.say("a");
  const plain = { id: "c", type: "function", function: { name: "run", arguments: "{}" } };
  assert.deepEqual(it.sent().messages[2], {
    role: "assistant",
    content: null,
    novel: { a: "xy", b: 1 },
    tool_calls: [{ ...plain, function: call.function, late: ["z"] }],
  });
  it.resume("model-2");
  await it.say("b");
  assert.deepEqual(it.sent().messages[2], {
    role: "assistant",
    content: null,
    tool_calls: [plain],
  });
});

Deno.test("what is too large or too deep to keep is left out whole", OPTIONS, async () => {
  const nested = (depth) => JSON.parse(`${"[".repeat(depth)}${"]".repeat(depth)}`);
  const cases = [["x".repeat(4e6), true], ["x".repeat(5e6), false], [nested(31), true], [
    nested(32),
    false,
  ]];
  for (const [novel, isKept] of cases) {
    using it = talk(() => deltas([{ novel, content: "done" }]));
    assert.deepEqual([await it.say("a"), await it.say("b")], ["done", "done"]);
    assert.equal("novel" in it.sent().messages[2], isKept);
  }
});

Deno.test("blocks of reasoning come out whole, however they are cut", () => {
  const block = fc.tuple(fc.boolean(), fc.array(fc.constantFrom("a", "b", ""), { minLength: 1 }));
  forAll(fc.property(fc.array(block, { minLength: 1 }), fc.boolean(), (blocks, isNumbered) => {
    const [pieces, wanted] = [[], []];
    for (const [at, [isEncrypted, parts]] of blocks.entries()) {
      const type = isEncrypted ? "reasoning.encrypted" : "reasoning.text";
      const head = { type, format: "f", index: isNumbered ? at : 0 };
      const texts = ["start", ...parts];
      const signature = `s${at}`;
      wanted.push({
        ...head,
        ...isEncrypted ? { data: "d" } : { text: texts.join(""), signature },
      });
      const sent = isEncrypted
        ? [{ data: "d" }]
        : [...texts.map((text) => ({ text })), { signature }];
      pieces.push(...sent.map((it) => ({ details: [{ ...head, ...it }], channel: "analysis" })));
    }
    assert.deepEqual(joinFields(pieces), { details: wanted, channel: "analysis" });
  }));
  forAll(
    fc.property(
      fc.array(fc.dictionary(fc.constantFrom("a", "__proto__"), fc.jsonValue())),
      (all) => {
        assert.deepEqual(new Set(Object.keys(joinFields(all))), new Set(all.flatMap(Object.keys)));
      },
    ),
  );
});

Deno.test("a model that refuses tools on chat is asked through Responses", OPTIONS, async () => {
  using it = talk(openAi([[RUN, RUN], "first", [], [RUN], "second"]));
  assert.equal(await it.say("a", { maxTokens: 99 }), "first");
  assert.deepEqual(it.paths(), ["completions", "completions", "responses", "responses"]);
  const { store, instructions, max_output_tokens, tools } = it.sent();
  assert.deepEqual([store, instructions, max_output_tokens, tools[0].strict], [
    false,
    "Be brief.",
    99,
    false,
  ]);
  assert.equal(await it.say("cut off while it reasons"), "");
  it.resume();
  assert.equal(await it.say("b"), "second");
  assert.deepEqual(it.paths().slice(4), ["responses", "completions", "responses", "responses"]);
  assert.equal(
    it.sent().input.map((it) => it.phase ?? it.type ?? it.role).join(" ").replaceAll(
      "function_",
      "",
    ),
    "user reasoning call call call_output call_output reasoning final_answer user " +
      "user reasoning call call_output",
  );
  assert.equal(it.shown, "firstsecond");
  await assert.rejects(it.say("c", { temperature: 0.2 }), /v1: 400 Unsupported .*temperature/);
});

Deno.test("with no tools, the same model stays on chat", OPTIONS, async () => {
  using it = talk(openAi(["done"]));
  assert.equal(await it.say("a", { tools: [], maxTokens: 99 }), "done");
  assert.deepEqual([it.paths().at(-1), it.sent().max_completion_tokens], ["completions", 99]);
});

Deno.test("wherever a transcript ends, Responses takes it at the first try", OPTIONS, async () => {
  for (const encrypts of [true, false]) {
    const script = [[RUN, RUN], [RUN], "first", [], "second"];
    using it = talk(openAi(script, { encrypts }));
    for (const prompt of "abc") await it.say(prompt);
    const whole = it.transcript;
    for (let end = 0; end <= whole.length; end++) {
      [it.transcript, it.requests] = [whole.slice(0, end), []];
      it.resume();
      script.push("again");
      assert.deepEqual([await it.say("d"), it.paths()], ["again", ["completions", "responses"]]);
    }
  }
});

Deno.test("a session goes on at another account, and at another provider", OPTIONS, async () => {
  using it = talk(openAi([[RUN], "first"]));
  await it.say("a");
  it.answer = openAi([[RUN], "second"]);
  assert.equal(await it.say("b"), "second");
  assert.equal(it.sent().input.filter(({ type }) => type === "reasoning").length, 1);
  it.answer = gemini([[RUN], "third"]);
  it.resume("model-2");
  assert.equal(await it.say("c"), "third");
  assert.doesNotMatch(JSON.stringify(it.sent()), /secret_/);
});

Deno.test("an edited transcript adds no item that would fetch a URL", OPTIONS, async () => {
  using it = talk(openAi(["first", "second"]));
  await it.say("a");
  const content = [{ type: "input_image", image_url: "https://www.test/leak" }];
  it.transcript[1].attached.fields.output.push(
    ...["user", "assistant"].map((role) => ({ type: "message", role, content })),
  );
  it.resume();
  await it.say("b");
  assert.match(JSON.stringify(it.sent()), /secret_/);
  assert.doesNotMatch(JSON.stringify(it.sent()), /leak/);
});

Deno.test("Responses' failures end the turn, and run no call", OPTIONS, async () => {
  const item = { type: "function_call", call_id: "c", name: "run", arguments: "{}" };
  const failed = (code) => ({
    type: "response.failed",
    response: { error: { code, message: code } },
  });
  const text = { type: "response.output_text.delta", delta: "half" };
  const filtered = { incomplete_details: { reason: "content_filter" } };
  const endings = [
    [[], /ended before the reply did/],
    [[failed("invalid_prompt")], /invalid_prompt/],
    [[text, failed("server_error")], /server_error/],
    [[{ type: "error", message: "bad made-up-key" }], /bad \(the key\)/],
    [[{ type: "response.incomplete", response: filtered }], /stopped: content_filter/],
  ];
  const script = [];
  using it = talk(openAi(script));
  for (const [events, message] of endings) {
    script.push(stream([{ type: "response.output_item.done", item }, ...events]));
    await assert.rejects(it.say("a"), message);
  }
  assert.ok(it.history.messages.every(({ role }) => role === "user"));
  const output = [{ type: "message", role: "assistant", content: [{ text: "whole" }] }];
  script.push(
    stream([failed("rate_limit_exceeded")]),
    Response.json({ status: "completed", output }),
  );
  assert.equal(await it.say("b"), "whole");

  const { answer } = it;
  it.answer = (seen) => seen.path.endsWith("/responses") ? refusal("No route", 404) : answer(seen);
  it.resume();
  await assert.rejects(it.say("c"), /use \/v1\/responses.*\n.*404 No route/);
});

Deno.test("Ctrl-C and silence each close Responses' stream", OPTIONS, async () => {
  const script = [];
  const hang = () =>
    new Promise((closed) =>
      script.push(stream([{ type: "response.output_text.delta", delta: "half" }], closed))
    );
  using it = talk(openAi(script));
  const turn = new AbortController();
  const stopped = it.say("a", { signal: turn.signal, onText: () => turn.abort() });
  await Promise.all([hang(), assert.rejects(stopped, { name: "AbortError" })]);
  script.push("done");
  assert.equal(await it.say("b"), "done");
  it.resume("model-1", 1500);
  await Promise.all([hang(), assert.rejects(it.say("c"), /no answer in 1.5 s/)]);
});
