/** The tools of all servers as one list. `sandbox mcp` serves it, and the agent uses it. */

import {
  type CallToolResult,
  INVALID_PARAMS,
  type Progress,
  type Tool,
} from "@modelcontextprotocol/server";
import { servedName } from "./names.ts";

export interface Call {
  arguments?: Record<string, unknown>;
  signal: AbortSignal;
  onProgress?(progress: Progress): void;
}

/** A server, or the built-in tools. */
export interface Source {
  readonly name: string;
  readonly tools: readonly Tool[];
  onChange?: () => void;
  call(tool: string, call: Call): Promise<CallToolResult>;
}

/** An error of the protocol, as against a tool's own failure, which is a result. */
export class CallRefused extends Error {
  constructor(readonly code: number, message: string, readonly data?: unknown) {
    super(message);
  }
}

export function textResult(text: string, isError = false): CallToolResult {
  return { content: [{ type: "text", text }], ...isError && { isError } };
}

export class Toolbox {
  readonly listeners = new Set<() => void>();
  readonly #running = new Set<Promise<unknown>>();
  #routes = new Map<string, { source: Source; tool: Tool }>();

  /** `sync` is awaited before and after each call, to bring the workspace's two sides in step. */
  constructor(readonly sources: readonly Source[], readonly sync?: () => Promise<unknown>) {
    for (const source of sources) source.onChange = () => this.#route();
    this.#route();
  }

  #route(): void {
    this.#routes = new Map();
    for (const source of this.sources) {
      for (const tool of source.tools) {
        this.#routes.set(servedName(source.name, tool.name, this.#routes), { source, tool });
      }
    }
    for (const listener of this.listeners) listener();
  }

  get tools(): Tool[] {
    return [...this.#routes].map(([name, { tool }]) => ({ ...tool, name }));
  }

  find(name: string): Tool | undefined {
    return this.#routes.get(name)?.tool;
  }

  async #call(name: string, call: Call): Promise<CallToolResult> {
    const route = this.#routes.get(name);
    if (!route) throw new CallRefused(INVALID_PARAMS, `there is no tool ${name}`);
    await this.sync?.();
    const result = await route.source.call(route.tool.name, call);
    await this.sync?.();
    return result;
  }

  call(name: string, call: Call): Promise<CallToolResult> {
    const result = this.#call(name, call).finally(() => this.#running.delete(result));
    this.#running.add(result);
    return result;
  }

  /** Resolves once the calls that are now under way have ended. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#running);
  }
}
