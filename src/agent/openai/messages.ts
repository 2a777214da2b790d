/** Anthropic's Messages API. What is attached is `thinking`: signed blocks that lead their turn. */

import { Failure } from "../../../lib/errors.ts";
import { type Fields, isFields, parseJson } from "../json.ts";
import type { Message } from "../model.ts";
import { type Api, listOf, textOf, without } from "./api.ts";

/** The API needs a limit, and every current model takes this one. */
const USUAL_MAX_TOKENS = 8192;

/** A transcript may be the agent's to edit, and other blocks can make the provider fetch a URL. */
const isThinking = ({ type }: Fields): boolean =>
  type === "thinking" || type === "redacted_thinking";

/** Another provider's ids may have other characters. */
const idOf = (id: string): string => id.replace(/[^\w-]/g, "_");

function blocksOf(message: Message): Fields[] {
  const { role, content } = message;
  if (role === "tool") return [{ type: "tool_result", tool_use_id: idOf(message.id), content }];
  const text = content.trim() ? [{ type: "text", text: content }] : [];
  if (role === "user") return text;
  const calls = message.calls.map(({ id, name, arguments: json }) => {
    const input = parseJson(json);
    return { type: "tool_use", id: idOf(id), name, input: isFields(input) ? input : {} };
  });
  return [...listOf(message.attached?.fields.thinking).filter(isThinking), ...text, ...calls];
}

/** The two roles take turns, and no turn is empty. */
function turnsOf(messages: readonly Message[]): Fields[] {
  const turns: { role: string; content: Fields[] }[] = [];
  for (const message of messages) {
    const [role, content] = [
      message.role === "assistant" ? "assistant" : "user",
      blocksOf(message),
    ];
    if (turns.at(-1)?.role === role) turns.at(-1)!.content.push(...content);
    else if (content.length) turns.push({ role, content });
  }
  return turns;
}

export const messagesApi: Api = {
  path: "/messages",

  request: ({ preamble, messages, tools, temperature, maxTokens = USUAL_MAX_TOKENS }) => ({
    system: preamble,
    messages: turnsOf(messages),
    tools: tools.length
      ? tools.map(({ name, description, inputSchema }) => ({
        name,
        description,
        input_schema: inputSchema,
      }))
      : undefined,
    temperature,
    max_tokens: maxTokens,
  }),

  eventsOf: (whole) => [
    ...listOf(whole.content).map((it) => ({ type: "content_block_start", content_block: it })),
    { type: "message_delta", delta: whole },
  ],

  async read(events, { show, weigh }) {
    const blocks: Fields[] = [];
    let [content, ending] = ["", ""];
    for await (const event of events) {
      const [begun, delta] = [without(event.content_block, []), without(event.delta, ["type"])];
      weigh([begun, delta]);
      if (event.type === "content_block_start") blocks.push(begun);
      if (event.type === "message_delta") ending = textOf(delta.stop_reason);
      const block = event.type === "content_block_delta" && blocks.at(-1);
      for (const key of ["thinking", "signature", "partial_json"]) {
        if (block && key in delta) block[key] = textOf(block[key]) + textOf(delta[key]);
      }
      const text = textOf(begun.text) || textOf(delta.text);
      if (text) show(text);
      content += text;
    }
    if (!ending) throw new Failure("the stream ended before the reply did");
    const calls = blocks.filter(({ type }) => type === "tool_use").map((it) => ({
      id: textOf(it.id),
      name: textOf(it.name),
      arguments: textOf(it.partial_json) || JSON.stringify(it.input ?? {}),
    }));
    const thinking = blocks.filter(isThinking);
    return {
      content,
      calls,
      fields: thinking.length ? { thinking } : undefined,
      isCutOff: ending === "max_tokens",
    };
  },
};
