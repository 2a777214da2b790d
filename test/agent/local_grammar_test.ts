import assert from "node:assert/strict";
import { toGrammar, withoutOmitted } from "../../src/agent/local/grammar.ts";
import { toTurns } from "../../src/agent/local/reply.ts";

const string = { type: "string" };
const property = (schema, rest) =>
  toGrammar({ properties: { it: schema }, required: ["it"], ...rest }).properties.it;

Deno.test("what node-llama-cpp would misread is put in terms that it knows", () => {
  const anything = property(true);
  assert.equal(anything.oneOf.length, 6);
  const definitions = { name: string, list: { type: "array", items: { $ref: "#/$defs/list" } } };
  for (
    const [schema, grammar] of [
      [{ type: "string", format: "uri", description: "d" }, { ...string, description: "d" }],
      [{ anyOf: [string, { const: 1 }] }, { oneOf: [string, { enum: [1] }] }],
      [{ type: ["array", "null"], items: string }, {
        oneOf: [{ type: "array", items: string }, { type: "null" }],
      }],
      [{ allOf: [{ $ref: "#/$defs/name" }] }, string],
      [{ $ref: "#/$defs/list" }, { type: "array", items: anything }],
      [{ $ref: "#/nowhere/at/all" }, anything],
      [{}, anything],
      [{ type: "object" }, {
        type: "object",
        properties: {},
        additionalProperties: true,
        required: [],
      }],
    ]
  ) assert.deepEqual(property(schema, { $defs: definitions }), grammar);
});

Deno.test("references that multiply do not swell the grammar", () => {
  const twice = (level) => ({ anyOf: [1, 2].map(() => ({ $ref: `#/levels/${level + 1}` })) });
  const levels = Array.from({ length: 18 }, (_, level) => twice(level));
  assert.ok(JSON.stringify(property(twice(-1), { levels })).length < 100_000);
});

Deno.test("a null is dropped only where it stands for an optional property", () => {
  const edit = { properties: { old: { type: "null" }, note: string }, required: ["old"] };
  const grammar = toGrammar({
    properties: { edits: { type: "array", items: edit }, dry: string, free: { type: "object" } },
  });
  assert.deepEqual(
    withoutOmitted({ edits: [{ old: null, note: null }], dry: null, free: { a: null } }, grammar),
    { edits: [{ old: null }], free: { a: null } },
  );
});

Deno.test("calls get their own results, even when ids repeat or arguments are not JSON", () => {
  const call = (id, json) => ({ id, name: "f", arguments: json });
  const answered = (params, result, startsNewChunk) => (
    { type: "functionCall", name: "f", params, result, startsNewChunk }
  );
  const messages = [
    { role: "user", content: "go" },
    { role: "assistant", content: "So:", calls: [call("a", "1"), call("b", "{")] },
    { role: "tool", id: "b", content: "two" },
    { role: "tool", id: "a", content: "one" },
    { role: "assistant", content: "", calls: [call("a", "3")] },
    { role: "tool", id: "a", content: "three" },
  ];
  assert.deepEqual(toTurns({ preamble: "p", messages }), [
    { type: "system", text: "p" },
    { type: "user", text: "go" },
    {
      type: "model",
      response: [
        "So:",
        answered(1, "one", true),
        answered("{", "two", false),
        answered(3, "three", true),
      ],
    },
  ]);
});
