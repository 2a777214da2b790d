/** The copy's end, reached over the standard streams of a container that has nothing else of the user's. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { makePrivateFolder } from "../../../lib/files.ts";
import { Channel } from "../../../lib/messages.ts";
import { signal, start } from "../../../lib/process.ts";
import { pipeStream } from "../../../lib/sockets.ts";
import type { End, Operation, Outcome, Piece } from "./entry.ts";
import { Filter, type FilterSettings } from "./filter.ts";
import { FolderEnd } from "./folder_end.ts";
import { Tree } from "./tree.ts";

const MAX_MESSAGE_BYTES = 128 * 1024 * 1024;
const NO_BYTES = new Uint8Array();

type Request =
  | { call: "changes"; settle: boolean }
  | { call: "read"; pieces: Piece[] }
  | { call: "write"; operations: Operation[] }
  | { call: "digests"; paths: string[] };

interface Reply {
  value?: unknown;
  error?: string;
  /** Sent unasked: something has changed. */
  isNews?: boolean;
}

/** The container's program. Returns when its input ends. */
export async function serveCopy(
  root: string,
  cookieFolder: string,
  settings: FilterSettings,
): Promise<void> {
  const channel = new Channel(
    pipeStream(Deno.stdin.readable, Deno.stdout.writable),
    MAX_MESSAGE_BYTES,
  );
  const reply = (head: Reply, bytes?: Uint8Array) => void channel.send(head, bytes).catch(() => {});
  let hasTold = false;
  makePrivateFolder(cookieFolder);
  using tree = new Tree(root, new Filter(settings), cookieFolder, () => {
    if (!hasTold) reply({ isNews: hasTold = true });
  });
  const end = new FolderEnd(tree);
  for (let message; (message = await channel.receive<Request>());) {
    const [request, bytes] = message;
    try {
      if (request.call === "read") {
        const read = await end.read(request.pieces);
        reply({ value: read.states }, read.bytes);
      } else if (request.call === "write") {
        reply({ value: await end.write(request.operations, bytes) });
      } else if (request.call === "digests") reply({ value: await end.digests(request.paths) });
      else {
        reply({ value: await end.changes(request.settle) });
        hasTold = false;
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

  constructor(argv: string[], onChange: () => void) {
    this.#child = start(argv, { stdin: "piped", stdout: "piped", stderr: "piped", detached: true });
    this.#channel = new Channel(
      pipeStream(this.#child.stdout, this.#child.stdin),
      MAX_MESSAGE_BYTES,
    );
    this.#ended = this.#listen(onChange);
  }

  async #listen(onChange: () => void): Promise<void> {
    const complaint = new Response(this.#child.stderr).text();
    try {
      for (let message; (message = await this.#channel.receive<Reply>());) {
        if (message[0].isNews) onChange();
        else this.#waiting.shift()?.(message);
      }
    } catch { /* It is ended below. */ }
    this.#channel[Symbol.dispose]();
    signal(this.#child, "SIGTERM");
    const said = (await complaint).trim().slice(-500);
    this.#error = `the container that keeps the copy has ended${said && `: ${said}`}`;
    for (const answer of this.#waiting.splice(0)) answer([{ error: this.#error }, NO_BYTES]);
    onChange();
  }

  async #call<T>(request: Request, body?: Uint8Array): Promise<[T, Uint8Array]> {
    if (this.#error) throw new Failure(this.#error);
    const answer = new Promise<[Reply, Uint8Array]>((resolve) => this.#waiting.push(resolve));
    this.#channel.send(request, body).catch(() => {});
    const [{ value, error }, bytes] = await answer;
    if (error) throw new Failure(error);
    return [value as T, bytes];
  }

  async changes(settle: boolean): ReturnType<End["changes"]> {
    return (await this.#call<Awaited<ReturnType<End["changes"]>>>({ call: "changes", settle }))[0];
  }

  async read(pieces: Piece[]): ReturnType<End["read"]> {
    const [states, bytes] = await this.#call<Awaited<ReturnType<End["read"]>>["states"]>({
      call: "read",
      pieces,
    });
    return { states, bytes };
  }

  async write(operations: Operation[], bytes: Uint8Array): Promise<Outcome[]> {
    return (await this.#call<Outcome[]>({ call: "write", operations }, bytes))[0];
  }

  async digests(paths: string[]): Promise<(string | null)[]> {
    return (await this.#call<(string | null)[]>({ call: "digests", paths }))[0];
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled([this.#channel.stream.closeWrite(), this.#ended, this.#child.status]);
  }
}
