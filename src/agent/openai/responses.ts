/**
 * The Responses API, with nothing stored at the provider. What is attached is `output`, the items
 * of the turn as they came, since its encrypted reasoning must go back in its place among them.
 */

import { APIError } from "openai";
import { Failure } from "../../../lib/errors.ts";
import { type Fields, isFields } from "../json.ts";
import type { Message, Reply, ToolCall } from "../model.ts";
import { type Api, listOf, soundArguments, textOf, without } from "./api.ts";
import { assembleCalls } from "./streamed_calls.ts";

const ENDINGS = ["response.completed", "response.incomplete", "response.failed"];

const isCall = (item: Fields): boolean => item.type === "function_call";
const isReasoning = (item: Fields): boolean => item.type === "reasoning";

/** A transcript may be the agent's to edit, and other items can make the provider fetch a URL. */
function isModelsOwn(item: Fields): boolean {
  const isText = (part: Fields) => part.type === "output_text" || part.type === "refusal";
  return isCall(item) || isReasoning(item) ||
    item.type === "message" && item.role === "assistant" && listOf(item.content).every(isText);
}

function textIn({ type, content }: Fields): string {
  const parts = type === "message" ? listOf(content) : [];
  return parts.map((part) => textOf(part.text) || textOf(part.refusal)).join("");
}

function callsIn(items: Fields[]): ToolCall[] {
  const fragments = items.filter(isCall).map((item, index) => ({
    index,
    id: textOf(item.call_id),
    function: { name: textOf(item.name), arguments: item.arguments },
  }));
  return assembleCalls(fragments).map(({ fragments: _, ...call }) => call);
}

function callItem({ id, name, arguments: text }: ToolCall): Fields {
  return { type: "function_call", call_id: id, name, arguments: soundArguments(text) };
}

/** The API refuses reasoning that nothing follows, and a call that has lost its reasoning or result. */
function itemsOf({ content, calls, attached }: Reply): Fields[] {
  const all = listOf(attached?.fields.output).filter(isModelsOwn);
  const items = all.slice(0, all.findLastIndex((item) => !isReasoning(item)) + 1);
  const ids = items.filter(isCall).map((item) => item.call_id);
  if (!items.length || ids.length !== calls.length || calls.some(({ id }, at) => id !== ids[at])) {
    return [...content ? [{ role: "assistant", content }] : [], ...calls.map(callItem)];
  }
  const whole = items.map((item) =>
    isCall(item) ? { ...item, ...callItem(calls[ids.indexOf(item.call_id)]!) } : item
  );
  if (items.filter(isReasoning).every((item) => item.encrypted_content)) return whole;
  // Such reasoning is only a reference to what was not stored, and it is by ids that it is missed.
  return whole.filter((item) => !isReasoning(item)).map((item) => without(item, ["id"]));
}

function toWire(message: Message): Fields[] {
  if (message.role === "user") return [message];
  if (message.role === "assistant") return itemsOf(message);
  return [{ type: "function_call_output", call_id: message.id, output: message.content }];
}

export const responsesApi: Api = {
  path: "/responses",

  request({ preamble, messages, tools, temperature, maxTokens }) {
    const functions = tools.map(({ name, description, inputSchema: parameters }) => ({
      type: "function",
      name,
      description,
      parameters,
      // Here strict is the default, and it makes every optional argument a required one.
      strict: false,
    }));
    return {
      instructions: preamble,
      input: messages.flatMap(toWire),
      tools: functions.length ? functions : undefined,
      temperature,
      max_output_tokens: maxTokens,
      store: false,
      include: ["reasoning.encrypted_content"],
    };
  },

  eventsOf: (response) => [{ type: `response.${response.status ?? "completed"}`, response }],

  async read(events, { show, weigh }) {
    const items: Fields[] = [];
    let [content, isInItem] = ["", false];
    const say = (text: string) => {
      if (!text) return;
      const parted = content && !isInItem && !content.endsWith("\n") ? `\n${text}` : text;
      weigh(parted);
      show(parted);
      content += parted;
      isInItem = true;
    };
    const finish = (item: Fields) => {
      weigh(item);
      items.push(item);
      if (!isInItem) say(textIn(item));
      isInItem = false;
    };
    for await (const event of events) {
      const { type, item } = event;
      if (type === "response.output_text.delta" || type === "response.refusal.delta") {
        say(textOf(event.delta));
      }
      // Only here is an item whole: as it is added, its encrypted reasoning may be cut short.
      if (type === "response.output_item.done" && isFields(item)) finish(item);
      if (type === "error") throw new APIError(undefined, event, undefined, undefined);
      if (!ENDINGS.includes(textOf(type))) continue;

      const { output, error, incomplete_details } = without(event.response, []);
      if (type === "response.failed") {
        throw new APIError(undefined, error ?? undefined, "the reply failed", undefined);
      }
      const reason = textOf(without(incomplete_details, []).reason);
      const isCutOff = type === "response.incomplete";
      if (isCutOff && reason !== "max_output_tokens") {
        throw new Failure(`the reply was stopped: ${reason || "no reason was given"}`);
      }
      if (!items.length) listOf(output).forEach(finish);
      return { content, calls: callsIn(items), fields: { output: items }, isCutOff };
    }
    throw new Failure("the stream ended before the reply did");
  },
};
