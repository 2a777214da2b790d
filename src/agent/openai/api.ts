/** What differs between the APIs: the request, and how the answer is read. */

import { type Fields, isFields, parseJson } from "../json.ts";
import type { Prompt, Reply } from "../model.ts";

export interface Answer extends Omit<Reply, "attached"> {
  /** What the provider wants back with this turn, in the API's own shape. */
  fields?: Fields;
  isCutOff: boolean;
}

/** Where a reader puts what it gets. */
interface ReplySink {
  show(text: string): void;
  /** Counts what is kept, and throws at the limit. */
  weigh(kept: unknown): void;
}

export interface Api {
  path: string;
  /** Each attachment in the prompt is this API's own. */
  request(prompt: Prompt): Fields;
  /** For a server that answers with one document, the events that it would have streamed. */
  eventsOf(whole: Fields): Fields[];
  read(events: AsyncIterable<Fields>, sink: ReplySink): Promise<Answer>;
}

/** The objects in what should be a list of them. */
export function listOf(value: unknown): Fields[] {
  return Array.isArray(value) ? value.filter(isFields) : [];
}

export function textOf(value: unknown): string {
  return typeof value === "string" ? value : "";
}

export function without(value: unknown, names: readonly string[]): Fields {
  const entries = isFields(value) ? Object.entries(value) : [];
  return Object.fromEntries(entries.filter(([name]) => !names.includes(name)));
}

/** Some servers refuse a whole history for one call whose arguments do not parse. */
export function soundArguments(text: string): string {
  return parseJson(text) === undefined ? "{}" : text;
}
