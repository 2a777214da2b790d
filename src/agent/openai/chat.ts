/**
 * Chat Completions. What is attached is the assistant's message less the fields that we make
 * ourselves: `reasoning_content`, say, and under `tool_calls` each call's `extra_content`.
 */

import { Failure } from "../../../lib/errors.ts";
import type { Fields } from "../json.ts";
import type { Message } from "../model.ts";
import { type Api, listOf, soundArguments, textOf, without } from "./api.ts";
import { assembleCalls, type Fragment } from "./streamed_calls.ts";
import { joinFields } from "./streamed_fields.ts";

const OF_MESSAGE = ["role", "content", "refusal", "tool_calls", "index"];

/** A null says nothing, and strict servers refuse the name even so. */
function extras(value: unknown, usual: readonly string[]): Fields {
  return Object.fromEntries(Object.entries(without(value, usual)).filter(([, it]) => it !== null));
}

function isEmpty(fields: Fields): boolean {
  return !Object.keys(fields).length;
}

function callExtras(call: Fields): Fields {
  const inner = extras(call.function, ["name", "arguments"]);
  return {
    ...extras(call, ["index", "id", "type", "function"]),
    ...!isEmpty(inner) && { function: inner },
  };
}

function toWire(message: Message): Fields {
  if (message.role === "user") return message;
  const { role, content } = message;
  if (role === "tool") return { role, tool_call_id: message.id, content };
  const fields = message.attached?.fields;
  const turn = { ...without(fields, OF_MESSAGE), role, content };
  if (!message.calls.length) return turn;
  const attached = listOf(fields?.tool_calls);
  const calls = message.calls.map(({ id, name, arguments: text }, at) => ({
    ...attached[at],
    id,
    type: "function",
    function: { ...without(attached[at]?.function, []), name, arguments: soundArguments(text) },
  }));
  return { ...turn, content: content || null, tool_calls: calls };
}

/** OpenAI's newer models refuse the old name of the limit, and most servers know only that. */
export function chatApi(limit: "max_tokens" | "max_completion_tokens"): Api {
  return {
    path: "/chat/completions",

    request({ preamble, messages, tools, temperature, maxTokens }) {
      const functions = tools.map(({ name, description, inputSchema: parameters }) => ({
        type: "function",
        function: { name, description, parameters },
      }));
      return {
        messages: [{ role: "system", content: preamble }, ...messages.map(toWire)],
        tools: functions.length ? functions : undefined,
        temperature,
        [limit]: maxTokens,
      };
    },

    eventsOf(whole) {
      const [choice] = listOf(whole.choices);
      const message = without(choice?.message, []);
      const calls = listOf(message.tool_calls).map((call, index) => ({ ...call, index }));
      return [{ choices: [{ ...choice, delta: { ...message, tool_calls: calls } }] }];
    },

    async read(events, { show, weigh }) {
      const fragments: Fragment[] = [];
      const pieces: Fields[] = [];
      let [content, ending] = ["", ""];
      for await (const chunk of events) {
        const [choice] = listOf(chunk.choices);
        const delta = without(choice?.delta, []);
        weigh(delta);
        const text = textOf(delta.content) || textOf(delta.refusal);
        if (text) show(text);
        content += text;
        for (const fragment of listOf(delta.tool_calls)) fragments.push(fragment);
        const piece = extras(delta, OF_MESSAGE);
        if (!isEmpty(piece)) pieces.push(piece);
        ending = textOf(choice?.finish_reason) || ending;
      }
      if (!ending && !content && !fragments.length) throw new Failure("it streamed no reply");
      const assembled = assembleCalls(fragments);
      const attached = assembled.map((call) => joinFields(call.fragments.map(callExtras)));
      const fields = {
        ...joinFields(pieces),
        ...!attached.every(isEmpty) && { tool_calls: attached },
      };
      return {
        content,
        calls: assembled.map(({ fragments: _, ...call }) => call),
        fields: isEmpty(fields) ? undefined : fields,
        isCutOff: ending === "length",
      };
    },
  };
}

/** Of a turn's attached fields, those that a refusal names. */
export function namedIn(words: ReadonlySet<string>, fields: Fields): string[] {
  const names = [fields, ...listOf(fields.tool_calls)].flatMap(Object.keys);
  return names.filter((name) => words.has(name) && name !== "tool_calls" && name !== "function");
}

export function withholding(names: readonly string[], fields: Fields): Fields {
  const calls = listOf(fields.tool_calls).map((call) => without(call, names));
  return { ...without(fields, names), tool_calls: calls };
}
