/** The models that a name stands for. Each reply comes from the first of them that gives one. */

import { describeError, Failure } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import type { Model, Prompt, Reply } from "./model.ts";
import type { Candidate } from "./plan.ts";

export class Chain implements Model {
  readonly #opened = new Map<Candidate, Model>();

  constructor(
    readonly candidates: readonly Candidate[],
    readonly open: (candidate: Candidate) => Promise<Model>,
  ) {}

  /** A local model is loaded only once it is needed. */
  async model(candidate: Candidate = this.candidates[0]!): Promise<Model> {
    if (!this.#opened.has(candidate)) this.#opened.set(candidate, await this.open(candidate));
    return this.#opened.get(candidate)!;
  }

  async reply(prompt: Prompt): Promise<Reply> {
    // One budget for all, or an outage would be waited out once for each.
    const retryUntil = performance.now() + this.candidates[0]!.retryMs;
    const reasons: string[] = [];
    let hasShown = false;
    const onText = (text: string) => (hasShown = true, prompt.onText(text));
    for (const [index, candidate] of this.candidates.entries()) {
      const maxTokens = prompt.maxTokens ?? candidate.maxTokens;
      try {
        const model = await this.model(candidate);
        return await model.reply({ ...prompt, maxTokens, retryUntil, onText });
      } catch (error) {
        if (hasShown || prompt.signal.aborted || this.candidates.length === 1) throw error;
        reasons.push(`${candidate.name}: ${describeError(error)}`);
        const next = this.candidates[index + 1];
        if (next) warn(`${reasons.at(-1)}. Asking ${next.name} instead.`);
      }
    }
    throw new Failure(`no model has answered:\n${reasons.join("\n")}`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const model of this.#opened.values()) await model[Symbol.asyncDispose]();
  }
}
