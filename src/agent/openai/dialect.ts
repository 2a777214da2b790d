/** How one model wants to be asked. It is learned from refusals, and never from the model's name. */

import type { Attached, Message } from "../model.ts";
import type { ModelEndpoint } from "../plan.ts";
import type { Api } from "./api.ts";
import { chatApi, namedIn, withholding } from "./chat.ts";
import { messagesApi } from "./messages.ts";
import { responsesApi } from "./responses.ts";

/** How OpenAI, Azure and gateways say that a model, or a model with tools, is not for this API. */
const NOT_FOR_CHAT =
  /\/responses\b|responses api|not a chat model|chatCompletion operation does not work|unsupported_api_for_model/i;

/** Each one can cost a request. */
const MAX_WITHHELD = 8;

export class ApiDialect {
  api: Api;
  #hasRenamedLimit = false;
  /** Some providers refuse a field that they sent themselves. */
  readonly #withheld: string[] = [];
  /** Reasoning that was encrypted for another account, say. */
  readonly #stale = new WeakSet<Attached>();

  constructor(readonly endpoint: ModelEndpoint) {
    this.api = endpoint.style === "anthropic" ? messagesApi : chatApi("max_tokens");
  }

  get #isChat(): boolean {
    return this.api !== responsesApi && this.api !== messagesApi;
  }

  /** A signature means nothing to another model, and reasoning is not for another provider. */
  get source(): string {
    const { baseUrl, identifier } = this.endpoint;
    return `${identifier} at ${new URL(baseUrl).host}${this.api.path}`;
  }

  /** The history with only the attachments that may go back. */
  fit(messages: readonly Message[]): Message[] {
    const { source } = this;
    return messages.map((message) => {
      if (message.role !== "assistant" || !message.attached) return message;
      const { attached, ...bare } = message;
      if (attached.source !== source || this.#stale.has(attached)) return bare;
      if (!this.#withheld.length) return message;
      return {
        ...bare,
        attached: { source, fields: withholding(this.#withheld, attached.fields) },
      };
    });
  }

  /** Says whether the refusal points to another API or parameter, which is then taken up. */
  follow(refusal: string): boolean {
    if (!this.#isChat) return false;
    if (NOT_FOR_CHAT.test(refusal)) this.api = responsesApi;
    else if (!this.#hasRenamedLimit && /'max_tokens'.*max_completion_tokens/.test(refusal)) {
      this.api = chatApi("max_completion_tokens");
      this.#hasRenamedLimit = true;
    } else return false;
    return true;
  }

  /** Leaves out the fields that the refusal names, or else all so far. Says whether there were any. */
  handBackLess(refusal: string, messages: readonly Message[]): boolean {
    const attachedTo = (list: readonly Message[]) =>
      list.flatMap((it) => it.role === "assistant" && it.attached || []);
    const sent = attachedTo(this.fit(messages));
    const words = new Set(refusal.match(/\w+/g));
    const mayName = this.#isChat && this.#withheld.length < MAX_WITHHELD;
    const named = new Set(mayName ? sent.flatMap(({ fields }) => namedIn(words, fields)) : []);
    if (named.size) this.#withheld.push(...named);
    else for (const attached of attachedTo(messages)) this.#stale.add(attached);
    return sent.length > 0;
  }
}
