/** The copy's end, reached over the standard streams of a container that has nothing else of the user's. */

import { describeError, Failure, harmless } from "../../../lib/errors.ts";
import { MemoryTrimmer } from "../../../lib/memory.ts";
import { Channel } from "../../../lib/messages.ts";
import { signal, start } from "../../../lib/process.ts";
import { pipeStream } from "../../../lib/sockets.ts";
import type { End, FilePiece, Listings, ListScope, Operation, Setback, Written } from "./end.ts";
import { Filter, type FilterSettings } from "../paths/filter.ts";
import { FolderEnd } from "./folder_end.ts";
import { Tree } from "./tree.ts";

const MAX_MESSAGE_BYTES = 128 * 1024 * 1024;
const NO_BYTES = new Uint8Array();

/** The first message. A long list of patterns would not fit in an argument. */
interface Opening {
  filter: FilterSettings;
  isWatched: boolean;
}

type Request =
  | { call: "list"; scope: ListScope }
  | { call: "read" | "digests"; pieces: FilePiece[] }
  | { call: "write"; operations: Operation[] }
  | { call: "discard"; path: string };

interface Reply {
  value?: unknown;
  error?: string;
  /** Sent unasked: something may have changed. */
  isNews?: boolean;
}

/** The container's program. Returns when its input ends. */
export async function serveCopy(root: string): Promise<void> {
  const channel = new Channel(
    pipeStream(Deno.stdin.readable, Deno.stdout.writable),
    MAX_MESSAGE_BYTES,
  );
  const reply = (head: Reply, bytes?: Uint8Array) =>
    void channel.send(head, bytes).catch(harmless("if the other end has gone, our input ends too"));
  const [opening] = await channel.receive<Opening>() ?? [];
  if (!opening) return;
  let hasTold = false;
  const tell = () => void (hasTold || reply({ isNews: hasTold = true }));
  const tree = new Tree(root, new Filter(opening.filter), opening.isWatched ? tell : undefined);
  using end = new FolderEnd(tree);
  using trimmer = new MemoryTrimmer();
  for (let message; (message = await channel.receive<Request>());) {
    using _ = trimmer.work();
    const [request, bytes] = message;
    try {
      if (request.call === "list") {
        hasTold = false;
        reply({ value: await end.list(request.scope) });
      } else if (request.call === "write") {
        reply({ value: await end.write(request.operations, bytes) });
      } else if (request.call === "digests") reply({ value: await end.digests(request.pieces) });
      else if (request.call === "discard") reply({ value: await end.discard(request.path) });
      else {
        const read = await end.read(request.pieces);
        reply({ value: read.setbacks }, read.bytes);
      }
    } catch (error) {
      reply({ error: describeError(error) });
    }
  }
}

export class RemoteEnd implements End, AsyncDisposable {
  readonly #child: Deno.ChildProcess;
  readonly #channel: Channel;
  readonly #waiting: ((reply: [Reply, Uint8Array]) => void)[] = [];

  readonly #ended: Promise<void>;
  #error?: string;

  /** Without `onChange`, nothing is watched. */
  constructor(argv: string[], { exclude, covered }: FilterSettings, onChange?: () => void) {
    this.#child = start(argv, { stdin: "piped", stdout: "piped", stderr: "piped", detached: true });
    this.#channel = new Channel(
      pipeStream(this.#child.stdout, this.#child.stdin),
      MAX_MESSAGE_BYTES,
    );
    this.#send({ filter: { exclude, covered }, isWatched: !!onChange });
    this.#ended = this.#listen(onChange);
  }

  #send(head: Opening | Request, body?: Uint8Array): void {
    this.#channel.send(head, body).catch(harmless("the listener has its last words"));
  }

  async #listen(onChange?: () => void): Promise<void> {
    const complaint = new Response(this.#child.stderr).text();
    try {
      for (let message; (message = await this.#channel.receive<Reply>());) {
        if (message[0].isNews) onChange?.();
        else this.#waiting.shift()?.(message);
      }
    } catch { /* It has sent what is no message. It is ended below, and each call fails. */ }
    this.#channel[Symbol.dispose]();
    signal(this.#child, "SIGTERM");
    const said = (await complaint).trim().slice(-500);
    this.#error = `the container that keeps the copy has ended${said && `: ${said}`}`;
    for (const answer of this.#waiting.splice(0)) answer([{ error: this.#error }, NO_BYTES]);
    onChange?.();
  }

  async #call<T>(request: Request, body?: Uint8Array): Promise<[T, Uint8Array]> {
    if (this.#error) throw new Failure(this.#error);
    const answer = new Promise<[Reply, Uint8Array]>((resolve) => this.#waiting.push(resolve));
    this.#send(request, body);
    const [{ value, error }, bytes] = await answer;
    if (error) throw new Failure(error);
    return [value as T, bytes];
  }

  async list(scope: ListScope): Promise<Listings> {
    return (await this.#call<Listings>({ call: "list", scope }))[0];
  }

  async read(pieces: FilePiece[]): ReturnType<End["read"]> {
    const [setbacks, bytes] = await this.#call<(Setback | null)[]>({ call: "read", pieces });
    return { setbacks, bytes };
  }

  async digests(pieces: FilePiece[]): Promise<(string | Setback)[]> {
    return (await this.#call<(string | Setback)[]>({ call: "digests", pieces }))[0];
  }

  async write(operations: Operation[], bytes: Uint8Array): Promise<Written[]> {
    return (await this.#call<Written[]>({ call: "write", operations }, bytes))[0];
  }

  async discard(path: string): Promise<void> {
    await this.#call({ call: "discard", path });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled([this.#channel.stream.closeWrite(), this.#ended, this.#child.status]);
  }
}
