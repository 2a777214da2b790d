/** A model behind an API. It is called from the host, so the key never goes inside. */

import { setTimeout as delay } from "node:timers/promises";
import { Failure } from "../../../lib/errors.ts";
import { progress, warn } from "../../../lib/report.ts";
import type { Fields } from "../json.ts";
import type { Model, Prompt, Reply } from "../model.ts";
import type { ModelEndpoint } from "../plan.ts";
import type { Answer } from "./api.ts";
import { ApiDialect } from "./dialect.ts";
import { eventsIn, MAX_REPLY_BYTES } from "./events.ts";
import OpenAI from "openai";

const MAX_BACKOFF_SECONDS = 30;
const MAX_ATTACHED_CHARACTERS = 4 * 1024 * 1024;
const MAX_ATTACHED_DEPTH = 32;

/** What is reported within a stream that has begun with 200. */
const STATUS_OF = new Map([["rate_limit_exceeded", 429], ["server_error", 500], [
  "overloaded_error",
  529,
]]);

function statusOf(error: unknown): number {
  return error instanceof OpenAI.APIError
    ? error.status ?? STATUS_OF.get(error.code ?? error.type ?? "") ?? 0
    : 0;
}

/** How long to wait before another try, if one is worth making. */
function retrySeconds(error: unknown, tries: number, until = 0): number | undefined {
  if (!(error instanceof OpenAI.APIError)) return undefined;
  const status = statusOf(error);
  const isPassing = status === 429 && error.code !== "insufficient_quota" || status >= 500;
  const asked = Number(error.headers?.get("retry-after")) || 0;
  const seconds = Math.max(asked, Math.min(2 ** (tries - 1), MAX_BACKOFF_SECONDS));
  return isPassing && performance.now() + seconds * 1000 < until ? seconds : undefined;
}

function isShallow(value: unknown, depth: number): boolean {
  return typeof value !== "object" || value === null ||
    depth > 0 && Object.values(value).every((inner) => isShallow(inner, depth - 1));
}

/** All or nothing, since a signature holds only for the whole. */
function mayKeep(fields: Fields): boolean {
  const fits = isShallow(fields, MAX_ATTACHED_DEPTH) &&
    JSON.stringify(fields).length <= MAX_ATTACHED_CHARACTERS;
  if (!fits) {
    warn("what the provider attached to its reply is over 4 MiB or 32 levels, and is not kept");
  }
  return fits;
}

export class OpenAiModel implements Model {
  readonly #client: OpenAI;
  #dialect: ApiDialect;

  constructor(readonly endpoint: ModelEndpoint) {
    this.#dialect = new ApiDialect(endpoint);
    // The package would add what these hold to each request, whoever the provider is.
    for (const name of Object.keys(Deno.env.toObject())) {
      if (/^OPENAI_(ORG_ID|PROJECT_ID|CUSTOM_HEADERS|LOG)$/.test(name)) Deno.env.delete(name);
    }
    this.#client = new OpenAI({
      baseURL: endpoint.baseUrl,
      apiKey: endpoint.key,
      defaultHeaders: endpoint.style === "anthropic"
        ? { authorization: null, "x-api-key": endpoint.key, "anthropic-version": "2023-06-01" }
        : {},
      timeout: endpoint.timeoutMs + 1000,
      // Ours can be seen and interrupted, and do not multiply the timeout.
      maxRetries: 0,
      fetchOptions: { redirect: "error" },
      logLevel: "off",
    });
  }

  /** The timeout is for the answer to begin, and then for each silence in it. */
  async #ask(prompt: Prompt): Promise<Answer> {
    const { timeoutMs, identifier } = this.endpoint;
    const { api } = this.#dialect;
    const request = api.request({ ...prompt, messages: this.#dialect.fit(prompt.messages) });
    const body = { model: identifier, stream: true, ...request };
    const ending = new AbortController();
    const late = () => ending.abort(new Failure(`no answer in ${timeoutMs / 1000} s`));
    let timer = setTimeout(late, timeoutMs);
    const signal = AbortSignal.any([prompt.signal, ending.signal]);
    async function* timed(events: AsyncIterable<Fields>): AsyncGenerator<Fields> {
      for await (const event of events) {
        clearTimeout(timer);
        timer = setTimeout(late, timeoutMs);
        yield event;
      }
      // The package ends an aborted stream as if it were whole.
      signal.throwIfAborted();
    }
    let size = 0;
    const weigh = (kept: unknown) => {
      size += JSON.stringify(kept).length;
      if (size > MAX_REPLY_BYTES) throw new Failure("the reply is larger than the limit of 64 MiB");
    };
    try {
      const response = await this.#client.post(api.path, { body, signal, stream: true })
        .asResponse();
      const events = timed(eventsIn(response, api, this.#client));
      return await api.read(events, { show: prompt.onText, weigh });
    } catch (error) {
      signal.throwIfAborted();
      throw error;
    } finally {
      clearTimeout(timer);
      ending.abort();
    }
  }

  #describe(error: unknown): string {
    const { key } = this.endpoint;
    let why = "";
    for (let step = error; step instanceof Error; step = step.cause) why = step.message;
    // A short key, such as the dummy that a local server takes, would match ordinary words.
    return (key.length >= 8 ? why.replaceAll(key, "(the key)") : why).slice(0, 2000);
  }

  /** Waits out rate limits and servers' errors, unless some of the reply has been shown. */
  async #askPatiently(prompt: Prompt): Promise<Answer> {
    let hasShown = false;
    const onText = (text: string) => (hasShown = true, prompt.onText(text));
    for (let tries = 1;; tries++) {
      try {
        return await this.#ask({ ...prompt, onText });
      } catch (error) {
        const seconds = hasShown ? undefined : retrySeconds(error, tries, prompt.retryUntil);
        if (seconds === undefined) throw error;
        const why = this.#describe(error).slice(0, 200);
        progress(`The provider says "${why}". Trying again in ${seconds} s.`);
        await delay(seconds * 1000, undefined, { signal: prompt.signal });
      }
    }
  }

  async reply(prompt: Prompt): Promise<Reply> {
    // What follows from handing back less would hide the refusal that began it.
    let [pointer, cause] = ["", ""];
    for (;;) {
      try {
        const { fields, isCutOff, ...reply } = await this.#askPatiently(prompt);
        if (isCutOff) warn("the reply was cut off at the limit of tokens");
        if (!fields || !mayKeep(fields)) return reply;
        return { ...reply, attached: { source: this.#dialect.source, fields } };
      } catch (error) {
        const [why, status] = [this.#describe(error), statusOf(error)];
        const isRefusal = [400, 404, 405, 422].includes(status);
        const refusal = `${why} ${Object(error).code}`;
        if (isRefusal && this.#dialect.follow(refusal)) [pointer, cause] = [why, ""];
        else if (isRefusal && this.#dialect.handBackLess(refusal, prompt.messages)) cause ||= why;
        else {
          // Nothing that was tried has helped, so none of it is kept.
          if (isRefusal || cause) this.#dialect = new ApiDialect(this.endpoint);
          prompt.signal.throwIfAborted();
          const last = isRefusal && cause || why;
          const isMissing = pointer && (status === 404 || status === 405);
          const text = isMissing ? `${pointer}\nAsked that way, it says: ${last}` : last;
          throw new Failure(`${this.endpoint.baseUrl}: ${text}`);
        }
      }
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {}
}
