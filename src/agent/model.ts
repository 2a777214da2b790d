/** What the agent needs of a model, whether that is behind an API or in this process. */

import type { Fields } from "./json.ts";

export interface ToolCall {
  id: string;
  name: string;
  /** JSON as the model wrote it, and so perhaps not JSON at all. */
  arguments: string;
}

/** What a provider adds to its turn and wants back with it, such as reasoning and its signatures. */
export interface Attached {
  /** The model and API that it came from, and the only ones that it goes to. */
  source: string;
  fields: Fields;
}

export interface Reply {
  content: string;
  calls: ToolCall[];
  attached?: Attached;
}

export type Message =
  | { role: "user"; content: string }
  | { role: "assistant" } & Reply
  | { role: "tool"; id: string; content: string };

interface ToolSpec {
  name: string;
  description?: string;
  /** A JSON Schema. */
  inputSchema: Record<string, unknown>;
}

export interface Prompt {
  preamble: string;
  /** The whole history. Each call in it is followed by its result. */
  messages: readonly Message[];
  tools: readonly ToolSpec[];
  temperature?: number;
  maxTokens?: number;
  /** Until when, by `performance.now()`, a request that fails in passing is tried again. */
  retryUntil?: number;
  /** Once it is aborted, `reply` rejects. The model can be used again. */
  signal: AbortSignal;
  /** Gets the reply's text as it comes. */
  onText(text: string): void;
}

export interface Model extends AsyncDisposable {
  reply(prompt: Prompt): Promise<Reply>;
}

/** A model of a `style = "mistralrs"` provider. */
export interface Weights {
  source:
    | { kind: "file"; path: string }
    | { kind: "hub"; id: string; files: string[]; revision: string; cacheRoot: string };
  contextLength?: number;
  /** cpu, cuda, cuda:N or metal. */
  device: string;
}
