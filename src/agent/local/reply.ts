/** One reply: our history in node-llama-cpp's terms, and its answer in ours. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { randomHex } from "../../../lib/hash.ts";
import type { Prompt, Reply } from "../model.ts";
import { toGrammar, withoutOmitted } from "./grammar.ts";
import type { AnsweredCall, Chat, Turn } from "./library.ts";
import { parseJson } from "../json.ts";

/** There, all that follows a user's message is one turn, and a call holds its own result. */
export function toTurns({ preamble, messages }: Pick<Prompt, "preamble" | "messages">): Turn[] {
  const turns: Turn[] = preamble ? [{ type: "system", text: preamble }] : [];
  const calls = new Map<string, AnsweredCall>();
  for (const message of messages) {
    if (message.role === "user") turns.push({ type: "user", text: message.content });
    else if (message.role === "tool") calls.get(message.id)!.result = message.content;
    else {
      let turn = turns.at(-1);
      if (turn?.type !== "model") turns.push(turn = { type: "model", response: [] });
      if (message.content) turn.response.push(message.content);
      for (const [index, { id, name, arguments: json }] of message.calls.entries()) {
        const value = parseJson(json);
        const rest = {
          params: value === undefined ? json : value,
          result: "",
          startsNewChunk: index === 0,
        };
        calls.set(id, { type: "functionCall", name, ...rest });
        turn.response.push(calls.get(id)!);
      }
    }
  }
  return turns;
}

export async function reply(chat: Chat, contextSize: number, prompt: Prompt): Promise<Reply> {
  const { tools, temperature, signal } = prompt;
  const functions = Object.fromEntries(
    tools.map(({ name, description, inputSchema }) => [
      name,
      { description, params: toGrammar(inputSchema) },
    ]),
  );
  const { response, functionCalls = [] } = await chat.generateResponse(toTurns(prompt), {
    functions: tools.length ? functions : undefined,
    temperature,
    // A full context drops its oldest part, so a model in a loop would otherwise never stop.
    maxTokens: prompt.maxTokens ?? contextSize,
    // Code and JSON repeat themselves.
    repeatPenalty: false,
    signal,
    onTextChunk: (text) => void (text && prompt.onText(text)),
  }).catch((error) => {
    signal.throwIfAborted();
    const reason = describeError(error);
    throw new Failure(
      `the model gave no reply: ${reason}`,
      /context (size|shift)/.test(reason)
        ? `Its context holds ${contextSize} tokens. Raise context-length, or give it fewer tools.`
        : undefined,
    );
  });
  signal.throwIfAborted();
  return {
    content: response,
    calls: functionCalls.map(({ functionName: name, params }) => ({
      id: `call_${randomHex(8)}`,
      name,
      arguments: JSON.stringify(withoutOmitted(params, functions[name]!.params)),
    })),
  };
}
