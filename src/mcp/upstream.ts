/** One MCP server in the sandbox. All that it says is the agent's word, and is held to limits. */

import { encode } from "../../lib/bytes.ts";
import {
  type CallToolResult,
  Client,
  ProtocolError,
  SdkError,
  SdkErrorCode,
  SERVER_INFO_META_KEY,
  type Tool,
} from "@modelcontextprotocol/client";
import { describeError, Failure, harmless } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import { sleep, within } from "../../lib/time.ts";
import type { Sink } from "../inside/job.ts";
import type { AttachedService } from "../provision/services/attached.ts";
import { handshake } from "./handshake.ts";
import { listTools } from "./listing.ts";
import { type Call, CallRefused, type Source, textResult } from "./toolbox.ts";
import { LineTransport } from "./transport.ts";

const MAX_UNREAD = 1000;
/** Paces a server that announces changes without end. */
const RELIST_PAUSE_MS = 100;
const SUBSCRIBE_TIMEOUT_MS = 10_000;
/** The SDK must have a timeout, and without one in the config it is the caller who decides how long a tool may take. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;

const NEVER_STARTED = harmless("`connect` reports a failure to start");
const FAULTS = new Map([
  [SdkErrorCode.RequestTimeout, "took longer than the config allows, and the call was cancelled"],
  [SdkErrorCode.InvalidResult, "gave a malformed result"],
  [SdkErrorCode.CapabilityNotSupported, "asked the client for input, which is not passed on"],
]);

/** Our own client would take this for our name, and the SDK puts ours only where there is none. */
function withoutServerInfo({ _meta, ...result }: CallToolResult): CallToolResult {
  const { [SERVER_INFO_META_KEY]: _, ...rest } = _meta ?? {};
  return Object.keys(rest).length ? { ...result, _meta: rest } : result;
}

export class Upstream implements Source, AsyncDisposable {
  tools: Tool[] = [];
  onChange?: () => void;
  // A snapshot's agent must not learn what it runs in.
  readonly #client = new Client({ name: "client", version: "1" });
  readonly #process: Promise<AttachedService>;
  /** Nothing if it could not be started. */
  readonly #exited: Promise<number | undefined>;
  readonly #transport: LineTransport;
  readonly #decoder = new TextDecoder();
  #unread = 0;
  #tail = "";
  /** Why it is gone, once it is. */
  #end?: string;
  #isWanted = false;
  #listing?: Promise<void>;
  #isListStale = false;

  constructor(
    readonly name: string,
    start: (sink: Sink) => Promise<AttachedService>,
    readonly log: (bytes: Uint8Array) => void,
    readonly callSeconds?: number,
  ) {
    const output = new TransformStream<Uint8Array, Uint8Array>();
    const stdout = output.writable.getWriter();
    this.#process = start((chunk, stream) =>
      stream === "stdout" ? stdout.write(chunk) : this.#keepStderr(chunk)
    );
    this.#exited = this.#process.then(({ exited }) => exited, NEVER_STARTED);
    this.#exited.then(() => stdout.close()).catch(harmless("`#watch` reports the end"));
    this.#transport = new LineTransport({
      input: output.readable,
      write: (bytes) => this.#write(bytes),
      onNoise: (line) => log(encode(`(on stdout) ${line.slice(0, 2000)}\n`)),
    });
    this.#watch();
  }

  #stop(): Promise<void> {
    return this.#process.then((process) => process.end(), NEVER_STARTED);
  }

  async #write(bytes: Uint8Array): Promise<void> {
    // One that sends requests and reads no answers would fill our memory.
    if (this.#unread > MAX_UNREAD) return await this.#stop();
    this.#unread++;
    await (await this.#process).write(bytes);
    this.#unread--;
  }

  #keepStderr(chunk: Uint8Array): void {
    this.log(chunk);
    this.#tail = (this.#tail + this.#decoder.decode(chunk, { stream: true })).slice(-2000);
  }

  #lastWords(): string {
    return this.#tail.trim() ? `. Its stderr ends:\n${this.#tail.trim()}` : "";
  }

  /** Closing the transport fails every request that waits. */
  async #watch(): Promise<void> {
    const error = await this.#transport.ended;
    if (error) await this.#stop();
    const how = error
      ? `was stopped, because ${describeError(error)}`
      : `ended with status ${await this.#exited}`;
    this.#end = `the MCP server ${this.name} ${how}${this.#lastWords()}`;
    if (this.#isWanted) warn(this.#end);
    await this.#transport.close();
  }

  /** However many changes are announced meanwhile, one more listing follows. */
  #refresh(): Promise<void> {
    this.#isListStale = true;
    return this.#listing ??= (async () => {
      try {
        while (this.#isListStale) {
          this.#isListStale = false;
          this.tools = await listTools(this.#client, this.name);
          this.onChange?.();
          if (this.#isListStale && this.#isWanted) await sleep(RELIST_PAUSE_MS);
        }
      } finally {
        this.#listing = undefined;
      }
    })();
  }

  async connect(): Promise<void> {
    try {
      await this.#process;
      await handshake(this.#client, this.#transport);
      const { tools } = this.#client.getServerCapabilities() ?? {};
      this.#client.setNotificationHandler(
        "notifications/tools/list_changed",
        () => this.#refresh(),
      );
      // A modern server announces changes only when asked.
      if (tools?.listChanged && this.#client.getProtocolEra() === "modern") {
        await this.#client.listen({ toolsListChanged: true }, { timeout: SUBSCRIBE_TIMEOUT_MS })
          .catch(harmless("it still has its tools"));
      }
      if (tools) await this.#refresh();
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
        {
          signal: own.signal,
          onprogress: onProgress,
          timeout: this.callSeconds ? this.callSeconds * 1000 : NO_TIMEOUT_MS,
        },
      );
      // A tool that this call has added should be there for the next.
      if (this.#listing) {
        await within(2000, this.#listing.catch(harmless("the earlier list stands")));
      }
      return withoutServerInfo(result);
    } catch (error) {
      signal.throwIfAborted();
      if (this.#end) return textResult(this.#end, true);
      if (error instanceof ProtocolError) {
        throw new CallRefused(error.code, error.message, error.data);
      }
      const why = error instanceof SdkError && FAULTS.get(error.code) ||
        `gave no result: ${describeError(error)}`;
      return textResult(`the MCP server ${this.name} ${why}`, true);
    } finally {
      signal.removeEventListener("abort", cancel);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#isWanted = false;
    await this.#process.then((process) => process.closeInput(), NEVER_STARTED);
    if (await within(1000, this.#exited) === undefined) await this.#stop();
  }
}
