import assert from "node:assert/strict";
import * as fc from "fast-check";
import { History } from "../../src/agent/history.ts";
import { planAgent } from "../../src/agent/plan.ts";
import { truncate } from "../../src/agent/results.ts";
import { assembleCalls } from "../../src/agent/openai/streamed_calls.ts";
import { forAll } from "../support.ts";

Deno.test("streamed calls come out whole, however a server numbers them", () => {
  const call = fc.record({ name: fc.constantFrom("a", "b"), pieces: fc.array(fc.string()) });
  const habits = fc.constantFrom(
    (at, isFirst) => ({ index: at, id: isFirst ? `id${at}` : undefined }),
    (at, isFirst) => ({ index: 0, id: isFirst ? `id${at}` : "" }),
    (at, isFirst) => ({ id: isFirst ? `id${at}` : null }),
    (at) => ({ id: `id${at}` }),
    (at) => ({ index: at, id: "same" }),
    (at) => ({ index: at }),
    () => ({}),
  );
  forAll(fc.property(fc.array(call), habits, (calls, mark) => {
    const whole = assembleCalls(calls.flatMap(({ name, pieces }, at) => [
      { ...mark(at, true), function: { name } },
      ...pieces.map((piece) => ({ ...mark(at, false), function: { arguments: piece } })),
    ]));
    assert.deepEqual(
      whole.map((it) => [it.name, it.arguments]),
      calls.map(({ name, pieces }) => [name, pieces.join("")]),
    );
    assert.equal(new Set(whole.map(({ id }) => id).filter(Boolean)).size, calls.length);
  }));
});

Deno.test("a result is cut between characters, within its cap, and only when over it", () => {
  const text = fc.string({ unit: "binary", minLength: 1 });
  forAll(
    fc.property(text, fc.nat(600), fc.integer({ min: 1024, max: 1100 }), (unit, times, cap) => {
      const size = (it) => new TextEncoder().encode(it).length;
      const whole = unit.repeat(times);
      const result = truncate(whole, cap, "outrig");
      if (size(whole) <= cap) return assert.equal(result, whole);
      const marker = `\n[outrig: tool result truncated] (${size(whole)} bytes, cap ${cap})`;
      assert.ok(result.endsWith(marker) && whole.startsWith(result.slice(0, -marker.length)));
      assert.ok(size(result) <= cap && size(result) > cap - 4);
    }),
  );
});

Deno.test("whatever a transcript holds, each call is followed by one result", () => {
  const id = fc.constantFrom("a", "b", "c");
  const entry = fc.oneof(
    fc.constantFrom({ role: "user", content: "" }, { role: "reset" }, { role: "system" }, null),
    id.map((id) => ({ role: "tool", id, content: "" })),
    fc.uniqueArray(id).map((ids) => ({
      role: "assistant",
      content: "",
      calls: ids.map((id) => ({ id, name: "", arguments: "" })),
    })),
  );
  forAll(fc.property(fc.array(entry), (entries) => {
    const { messages } = new History(() => {}, entries);
    const open = new Set();
    for (const { role, id, calls } of messages) {
      assert.ok(role === "tool" ? open.delete(id) : !open.size);
      calls?.forEach((call) => open.add(call.id));
    }
    assert.equal(open.size, 0);
    const since = entries.slice(entries.findLastIndex((it) => it?.role === "reset") + 1);
    const prompts = (list) => list.filter((it) => it?.role === "user").length;
    assert.equal(prompts(messages), prompts(since));
  }));
});

Deno.test("a flag beats the agent, which beats the top level, which beats the default", () => {
  const base = {
    providers: { p: { style: "openai", "base-url": "https://api.test", "api-key": "${K}" } },
    models: { a: { provider: "p", identifier: "A" }, b: { provider: "p", identifier: "B" } },
    "default-model": "a",
  };
  const top = { ...base, "tool-call-cap": 2, "tool-result-cap": 2000 };
  const own = {
    ...top,
    agents: { x: { model: "b", "tool-call-cap": 3, "tool-result-cap": 3000 } },
  };
  const plan = (settings, flags = {}) => {
    const it = planAgent(settings, flags, { env: { K: "made-up" } }, "/");
    return [it.model, it.maxCalls, it.maxResultBytes, it.candidates[0].backend.endpoint.timeoutMs];
  };
  assert.deepEqual(plan(base), ["a", 50, 262144, 600_000]);
  assert.deepEqual(plan(top), ["a", 2, 2000, 600_000]);
  assert.deepEqual(plan(own), ["b", 3, 3000, 600_000]);
  const flags = { model: "a", maxToolCalls: 4, maxToolResultBytes: 4000 };
  assert.deepEqual(plan(own, flags), ["a", 4, 4000, 600_000]);
  assert.throws(() => plan({ ...own, agents: { x: {}, y: {} } }), /no default-agent/);
  assert.throws(() => plan(own, { agent: "constructor" }), /there is no \[agents.constructor\]/);
  assert.throws(() => plan(own, { device: "cuda" }), /for local models/);
  assert.throws(() => plan({}), /names no model/);
});
