/** A model behind an OpenAI-style API. It is called from the host, so the key never goes inside. */

import { setTimeout as delay } from "node:timers/promises";
import OpenAI from "openai";
import { Failure } from "../../lib/errors.ts";
import { progress, warn } from "../../lib/report.ts";
import type { Message, Model, Prompt, Reply } from "./model.ts";
import type { Endpoint } from "./plan.ts";
import { assembleCalls, type Fragment } from "./streamed_calls.ts";

const MAX_RETRIES = 5;
const MAX_WAIT_SECONDS = 120;
const MAX_REPLY_CHARACTERS = 64 * 1024 * 1024;

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function toWire(message: Message): OpenAI.ChatCompletionMessageParam {
  if (message.role === "user") return message;
  const { role, content } = message;
  if (role === "tool") return { role, tool_call_id: message.id, content };
  if (!message.calls.length) return { role, content };
  const calls = message.calls.map(({ id, name, arguments: text }) => ({
    id,
    type: "function" as const,
    // Some servers refuse a whole history for one call whose arguments do not parse.
    function: { name, arguments: isJson(text) ? text : "{}" },
  }));
  return { role, content: content || null, tool_calls: calls };
}

function requestOf(
  { baseUrl, identifier }: Endpoint,
  { preamble, messages, tools, temperature, maxTokens }: Prompt,
): OpenAI.ChatCompletionCreateParamsStreaming {
  const functions = tools.map(({ name, description, inputSchema: parameters }) => ({
    type: "function" as const,
    function: { name, description, parameters },
  }));
  // OpenAI's newer models refuse the old name, and most other servers know only that.
  const limit = new URL(baseUrl).host === "api.openai.com" ? "max_completion_tokens" : "max_tokens";
  return {
    model: identifier,
    stream: true,
    messages: [{ role: "system", content: preamble }, ...messages.map(toWire)],
    tools: functions.length ? functions : undefined,
    temperature,
    [limit]: maxTokens,
  };
}

/** How long to wait before another try, if one is worth making. */
function retrySeconds(error: unknown, tries: number): number | undefined {
  if (!(error instanceof OpenAI.APIError) || tries > MAX_RETRIES) return undefined;
  const isPassing = error.status === 429 && error.code !== "insufficient_quota" ||
    error.status >= 500 && tries < 3;
  const asked = Number(error.headers?.get("retry-after") ?? NaN);
  const seconds = asked >= 0 ? asked : 2 ** (tries - 1);
  return isPassing && seconds <= MAX_WAIT_SECONDS ? seconds : undefined;
}

export class OpenAiModel implements Model {
  readonly #client: OpenAI;

  constructor(readonly endpoint: Endpoint) {
    // The package would add what these hold to each request, whoever the provider is.
    for (const name of Object.keys(Deno.env.toObject())) {
      if (/^OPENAI_(ORG_ID|PROJECT_ID|CUSTOM_HEADERS|LOG)$/.test(name)) Deno.env.delete(name);
    }
    this.#client = new OpenAI({
      baseURL: endpoint.baseUrl,
      apiKey: endpoint.key,
      timeout: endpoint.timeoutMs + 1000,
      // Ours can be seen and interrupted, and do not multiply the timeout.
      maxRetries: 0,
      fetchOptions: { redirect: "error" },
      logLevel: "off",
    });
  }

  /** The timeout is for the answer to begin, and then for each silence in it. */
  async #ask(prompt: Prompt): Promise<Reply> {
    const { timeoutMs } = this.endpoint;
    const silence = new AbortController();
    const late = () => silence.abort(new Failure(`no answer in ${timeoutMs / 1000} s`));
    let timer = setTimeout(late, timeoutMs);
    const signal = AbortSignal.any([prompt.signal, silence.signal]);
    const fragments: Fragment[] = [];
    let [content, size, ending] = ["", 0, ""];
    try {
      const request = requestOf(this.endpoint, prompt);
      for await (const chunk of await this.#client.chat.completions.create(request, { signal })) {
        clearTimeout(timer);
        timer = setTimeout(late, timeoutMs);
        const { delta, finish_reason } = chunk.choices?.[0] ?? {};
        if ((size += JSON.stringify(delta ?? "").length) > MAX_REPLY_CHARACTERS) {
          throw new Failure("the reply is larger than the limit of 64 MiB");
        }
        const text = delta?.content || delta?.refusal;
        if (text) prompt.onText(text);
        content += text ?? "";
        fragments.push(...delta?.tool_calls ?? []);
        ending = finish_reason ?? ending;
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      clearTimeout(timer);
    }
    signal.throwIfAborted();
    if (!ending && !content && !fragments.length) throw new Failure("it streamed no reply");
    if (ending === "length") warn("the reply was cut off at the limit of tokens");
    return { content, calls: assembleCalls(fragments) };
  }

  async reply(prompt: Prompt): Promise<Reply> {
    const { baseUrl, key } = this.endpoint;
    for (let tries = 1;; tries++) {
      try {
        return await this.#ask(prompt);
      } catch (error) {
        prompt.signal.throwIfAborted();
        let why = "";
        for (let step = error; step instanceof Error; step = step.cause) why = step.message;
        // A short key, such as the dummy that a local server takes, would match ordinary words.
        if (key.length >= 8) why = why.replaceAll(key, "(the key)");
        const seconds = retrySeconds(error, tries);
        if (seconds === undefined) throw new Failure(`${baseUrl}: ${why.slice(0, 2000)}`);
        progress(`The provider says "${why.slice(0, 200)}". Trying again in ${seconds} s.`);
        await delay(seconds * 1000, undefined, { signal: prompt.signal });
      }
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {}
}
