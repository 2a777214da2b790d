/** One MCP server in the sandbox. All that it says is the agent's word, and is held to limits. */

import { describeError, Failure } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import { sleep, within } from "../../lib/time.ts";
import type { Started } from "../sandbox/command.ts";
import {
  type CallToolResult,
  CallToolResultSchema,
  Client,
  McpError,
  PaginatedResultSchema,
  type Tool,
  ToolListChangedNotificationSchema,
  ToolSchema,
} from "./sdk.ts";
import { type Call, CallRefused, type Source, textResult } from "./toolbox.ts";
import { LineTransport } from "./transport.ts";

const MAX_TOOLS = 5000;
const MAX_PAGES = 1000;
const MAX_LIST_CHARACTERS = 16 * 1024 * 1024;
const MAX_UNREAD = 1000;
const START_TIMEOUT_MS = 120_000;
/** The SDK must have a timeout, and it is the caller who decides how long a tool may take. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;

export class Upstream implements Source, AsyncDisposable {
  tools: Tool[] = [];
  onChange?: () => void;
  // A snapshot's agent must not learn what it runs in.
  readonly #client = new Client({ name: "client", version: "1" });
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #transport: LineTransport;
  readonly #stderr: Promise<void>;
  #tail = "";
  /** Why it is gone, once it is. */
  #end?: string;
  #isWanted = false;
  #listing?: Promise<void>;
  #isListStale = false;

  constructor(
    readonly name: string,
    readonly process: Started,
    readonly log: (bytes: Uint8Array) => void,
  ) {
    this.#writer = process.client.stdin.getWriter();
    this.#stderr = this.#keepStderr();
    this.#transport = new LineTransport({
      input: process.client.stdout,
      write: (bytes) => this.#write(bytes),
      onNoise: (line) => log(new TextEncoder().encode(`(on stdout) ${line.slice(0, 2000)}\n`)),
    });
    this.#watch();
  }

  async #write(bytes: Uint8Array): Promise<void> {
    // One that sends requests and reads no answers would fill our memory.
    if (this.#writer.desiredSize! < -MAX_UNREAD) return await this.process.end();
    // One that has died shows in its exit, which tells more than a broken pipe.
    await this.#writer.write(bytes).catch(() => {});
  }

  async #keepStderr(): Promise<void> {
    const decoder = new TextDecoder();
    for await (const chunk of this.process.client.stderr) {
      this.log(chunk);
      this.#tail = (this.#tail + decoder.decode(chunk, { stream: true })).slice(-2000);
    }
  }

  #lastWords(): string {
    return this.#tail.trim() ? `. Its stderr ends:\n${this.#tail.trim()}` : "";
  }

  /** Closing the transport fails every request that waits. */
  async #watch(): Promise<void> {
    const error = await this.#transport.ended;
    const code = error ? undefined : await within(2000, this.process.exited);
    if (code === undefined) await this.process.end();
    await within(500, this.#stderr);
    const how = error
      ? `was stopped, because ${describeError(error)}`
      : code === undefined
      ? "closed its output"
      : `ended with status ${code}`;
    this.#end = `the MCP server ${this.name} ${how}${this.#lastWords()}`;
    if (this.#isWanted) warn(this.#end);
    await this.#transport.close();
  }

  async #list(): Promise<Tool[]> {
    const found: unknown[] = [];
    let cursor: string | undefined;
    for (let page = 0, size = 0; page === 0 || cursor; page++) {
      const { tools, nextCursor } = await this.#client.request(
        { method: "tools/list", params: { cursor } },
        PaginatedResultSchema,
      );
      if (!Array.isArray(tools)) throw new Failure("its list of tools is not a list");
      size += JSON.stringify(tools).length;
      if (
        found.length + tools.length > MAX_TOOLS || page === MAX_PAGES || size > MAX_LIST_CHARACTERS
      ) {
        throw new Failure(`it lists more than ${MAX_TOOLS} tools, ${MAX_PAGES} pages or 16 MiB`);
      }
      found.push(...tools);
      cursor = nextCursor;
    }
    // One malformed tool would make a client refuse the list of every server.
    const sound = found.filter((tool): tool is Tool => ToolSchema.safeParse(tool).success);
    if (sound.length < found.length) warn(`left out malformed tools of the server ${this.name}`);
    return [...new Map(sound.map((tool) => [tool.name, tool])).values()];
  }

  /** However many changes are announced meanwhile, one more listing follows. */
  #refresh(): Promise<void> {
    this.#isListStale = true;
    return this.#listing ??= (async () => {
      try {
        while (this.#isListStale) {
          this.#isListStale = false;
          this.tools = await this.#list();
          this.onChange?.();
          if (this.#isListStale && this.#isWanted) await sleep(100);
        }
      } finally {
        this.#listing = undefined;
      }
    })();
  }

  async connect(): Promise<void> {
    try {
      await this.#client.connect(this.#transport, { timeout: START_TIMEOUT_MS });
      this.#client.setNotificationHandler(ToolListChangedNotificationSchema, () => this.#refresh());
      if (this.#client.getServerCapabilities()?.tools) await this.#refresh();
      this.#isWanted = true;
    } catch (error) {
      throw new Failure(
        this.#end ??
          `the MCP server ${this.name} did not start: ${describeError(error)}${this.#lastWords()}`,
      );
    }
  }

  async call(name: string, { arguments: args, signal, onProgress }: Call): Promise<CallToolResult> {
    // The SDK would send a cancellation for an abort that comes after the answer, too.
    const own = new AbortController();
    const cancel = () => own.abort(signal.reason);
    signal.throwIfAborted();
    signal.addEventListener("abort", cancel);
    try {
      const result = await this.#client.request(
        { method: "tools/call", params: { name, arguments: args } },
        CallToolResultSchema,
        { signal: own.signal, onprogress: onProgress, timeout: NO_TIMEOUT_MS },
      );
      // A tool that this call has added should be there for the next.
      if (this.#listing) await within(2000, this.#listing.catch(() => {}));
      return result;
    } catch (error) {
      signal.throwIfAborted();
      if (this.#end) return textResult(this.#end, true);
      if (!(error instanceof McpError)) {
        return textResult(`the MCP server ${this.name} gave a malformed result`, true);
      }
      throw new CallRefused(error.code, error.message.replace(/^MCP error \S+ /, ""), error.data);
    } finally {
      signal.removeEventListener("abort", cancel);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#isWanted = false;
    this.#writer.close().catch(() => {});
    if (await within(1000, this.process.exited) === undefined) await this.process.end();
    await within(500, this.#stderr);
  }
}
