/** The one place where programs are started. They get argument arrays, never a shell line. */

import { checkVariableSizes, tooLongToStart } from "./argument_limits.ts";
import { concat, encode } from "./bytes.ts";
import { describeError, Failure, harmless } from "./errors.ts";
import { ifReadable } from "./files.ts";
import { debug, isQuiet, writeAll } from "./report.ts";
import { commandLine } from "./text.ts";
import { waitingFor } from "./waiting.ts";

export type Argv = readonly string[];

/** A command line whose program cannot be trusted with the streams as they are, and how to start it. */
export type Adapted = string[] & { start(options: Deno.CommandOptions): Deno.ChildProcess };

export type Input = string | Uint8Array | AsyncIterable<Uint8Array>;

export class OverLimit extends Failure {
  constructor(what: string, limit: number) {
    super(`${what} is more than the limit of ${limit} bytes`);
  }
}

export interface RunOptions {
  input?: Input;
  /** Gets the output as it comes, so that none of it is held. The program waits while this does. */
  onOutput?: (chunk: Uint8Array) => unknown;
  /** Added to our own environment, or all of it with `clearEnv`. */
  env?: Record<string, string>;
  clearEnv?: boolean;
  cwd?: string;
  timeoutMs?: number;
  /** For a program whose output is not trusted to end: the most that each stream may hold. */
  maxBytes?: number;
  /** In a session of its own, where Ctrl-C and a kill of our process group do not reach it. */
  detached?: boolean;
}

export interface Outcome {
  code: number;
  bytes: Uint8Array;
  stdout: string;
  stderr: string;
}

export function outcomeOf(code: number, bytes: Uint8Array, errors: Uint8Array): Outcome {
  return {
    code,
    bytes,
    stderr: new TextDecoder().decode(errors).trim(),
    get stdout() {
      return new TextDecoder().decode(bytes);
    },
  };
}

/** The path of a program on PATH, or in the folders that Debian leaves off a plain user's. */
export function which(name: string): string | undefined {
  const folders = [...(Deno.env.get("PATH") ?? "").split(":"), "/usr/sbin", "/sbin"];
  return folders.filter((folder) => folder.startsWith("/")).map((folder) => `${folder}/${name}`)
    .find((path) => {
      const info = ifReadable(() => Deno.statSync(path));
      return info?.isFile && ((info.mode ?? 0) & 0o111) !== 0;
    });
}

/** Starts a program whose streams, and so whose exit status, the caller looks after. */
export function start(argv: Argv, options: Deno.CommandOptions): Deno.ChildProcess {
  if ("start" in argv) return (argv as Adapted).start(options);
  const [name = "", ...args] = argv;
  const program = name.includes("/") ? name : which(name);
  if (!program) throw new Failure(`${name} is not installed`, "Run `sandbox doctor`.");
  debug(commandLine(argv));
  // Deno's own way to detach forks our whole process, which takes ten times as long.
  const setsid = options.detached && which("setsid");
  try {
    return setsid
      ? new Deno.Command(setsid, { ...options, detached: false, args: [program, ...args] }).spawn()
      : new Deno.Command(program, { ...options, args }).spawn();
  } catch (error) {
    if (!/os error 7\b/.test(`${error}`)) throw error;
    checkVariableSizes(options.env ?? {});
    throw tooLongToStart(argv);
  }
}

/** Signals a child that may have ended already. */
export function signal(child: Deno.ChildProcess, name: Deno.Signal): void {
  try {
    child.kill(name);
  } catch { /* It has ended. */ }
}

/** Runs `argv` if this process ends, however that happens, before the result is disposed. */
export function ifWeDie(argv: Argv): Disposable {
  const child = start(["/bin/sh", "-c", 'read -r _ || exec "$@"', "sh", ...argv], {
    stdin: "piped",
    stdout: "null",
    stderr: "null",
    cwd: "/",
    detached: true,
  });
  child.unref();
  return { [Symbol.dispose]: () => void feed(child, chunksOf("\n")) };
}

export function isAlive(pid: number): boolean {
  try {
    Deno.kill(pid, 0);
    return true;
  } catch (error) {
    return error instanceof Deno.errors.PermissionDenied;
  }
}

export function chunksOf(input: Input): Iterable<Uint8Array> | AsyncIterable<Uint8Array> {
  return typeof input === "string"
    ? [encode(input)]
    : input instanceof Uint8Array
    ? [input]
    : input;
}

/** Writes all of a child's input. A child that stops reading says why in its exit status. */
async function feed(
  child: Deno.ChildProcess,
  chunks: ReturnType<typeof chunksOf>,
): Promise<void> {
  const writer = child.stdin.getWriter();
  for await (const chunk of chunks) {
    if (await writer.write(chunk).catch(() => "unread")) return;
  }
  await writer.close().catch(() => "unread");
}

/** One program's output as another's input. If `produce` fails, so does whoever reads. */
export function streamed(
  produce: (pass: (chunk: Uint8Array) => Promise<void>) => Promise<unknown>,
): ReadableStream<Uint8Array> {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const writer = writable.getWriter();
  produce((chunk) => writer.write(chunk.slice()))
    .then(() => writer.close(), (it) => writer.abort(it))
    .catch(harmless("once the reader has gone, there is nobody to tell"));
  return readable;
}

export async function collect(
  stream: ReadableStream<Uint8Array>,
  limit: number,
  what = "a program's output",
  onChunk?: RunOptions["onOutput"],
): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > limit) throw new OverLimit(what, limit);
    if (onChunk) await onChunk(chunk);
    else chunks.push(chunk.length < chunk.buffer.byteLength / 2 ? chunk.slice() : chunk);
  }
  return concat(chunks);
}

async function outputOf(
  child: Deno.ChildProcess,
  { maxBytes, onOutput }: RunOptions,
): Promise<{ code: number; stdout: Uint8Array; stderr: Uint8Array }> {
  // This reads without a trip through JavaScript for each write, and nft writes word by word.
  if (maxBytes === undefined && !onOutput) return child.output();
  const limit = maxBytes ?? Infinity;
  const [{ code }, stdout, stderr] = await Promise.all([
    child.status,
    collect(child.stdout, limit, undefined, onOutput),
    collect(child.stderr, limit),
  ]);
  return { code, stdout, stderr };
}

const setupOf = ({ env, clearEnv, cwd, detached }: RunOptions) => ({
  env,
  clearEnv,
  cwd,
  detached,
});

/** Runs a program for which a failing status is an answer. Everything else uses `run`. */
export async function attempt(argv: Argv, options: RunOptions = {}): Promise<Outcome> {
  const { input, timeoutMs } = options;
  const stdin = input === undefined ? "null" : "piped";
  const child = start(argv, { ...setupOf(options), stdin, stdout: "piped", stderr: "piped" });
  const late = Promise.withResolvers<never>();
  const giveUp = () =>
    late.reject(new Failure(`${argv[0]} gave no answer in ${timeoutMs! / 1000} s`));
  // The first setTimeout of a process loads Node's timers, which takes 15 ms.
  const timer = timeoutMs === undefined ? undefined : AbortSignal.timeout(timeoutMs);
  timer?.addEventListener("abort", giveUp);
  try {
    const [{ code, stdout: bytes, stderr: errors }] = await awaited(
      argv,
      Promise.race([
        late.promise,
        Promise.all([
          outputOf(child, options),
          input === undefined ? undefined : feed(child, chunksOf(input)),
        ]),
      ]),
    );
    return outcomeOf(code, bytes, errors);
  } catch (error) {
    signal(child, "SIGKILL");
    throw error;
  } finally {
    timer?.removeEventListener("abort", giveUp);
  }
}

/** Such as "podman run". */
function nameOf(argv: Argv): string {
  const isSetting = (word: string, index: number) =>
    argv[0] === "env" &&
    (!index || word === "-u" || argv[index - 1] === "-u" || word.includes("="));
  const words = argv.slice(argv.findIndex((word, index) => !isSetting(word, index)));
  const program = words[0]?.split("/").pop();
  const verb = words.slice(1).find((word, index) =>
    /^[a-z][a-z-]*$/.test(word) && !/^-c$/i.test(words[index]!)
  );
  return verb ? `${program} ${verb}` : `${program}`;
}

function awaited<T>(argv: Argv, work: Promise<T>): Promise<T> {
  return waitingFor(nameOf(argv), work, true);
}

/** A program has exited with a status other than 0. */
export class ProgramFailed extends Failure {
  constructor(argv: Argv, readonly code: number, readonly stderr = "") {
    super(`${nameOf(argv)} failed with status ${code}${stderr && `: ${stderr.slice(-2000)}`}`);
  }
}

/** What a program said as it failed, for a message that names the program in its own words. */
export function reasonOf(error: unknown): string {
  return error instanceof ProgramFailed && error.stderr.slice(-2000) || describeError(error);
}

/** Runs a program and fails, with its own words, unless it exits with 0. */
export async function run(argv: Argv, options: RunOptions = {}): Promise<Outcome> {
  const outcome = await attempt(argv, options);
  if (outcome.code !== 0) throw new ProgramFailed(argv, outcome.code, outcome.stderr);
  return outcome;
}

/** As `run`, for more input or output than fits in memory. If `read` throws, the program is ended. */
export async function runStreaming(
  argv: Argv,
  input?: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  read = (output: ReadableStream<Uint8Array>): Promise<void> => output.pipeTo(new WritableStream()),
): Promise<void> {
  const child = start(argv, { stdin: input ? "piped" : "null", stdout: "piped", stderr: "piped" });
  const words = new Response(child.stderr).text();
  await awaited(argv, Promise.all([input && feed(child, input), read(child.stdout)])).catch(
    (error) => {
      signal(child, "SIGKILL");
      throw error;
    },
  );
  const { code } = await child.status;
  if (code !== 0) throw new ProgramFailed(argv, code, (await words).trim());
}

/** `from | to`, where both must succeed. Gives what `to` printed. */
export async function runPipeline(from: Argv, to: Argv): Promise<string> {
  const giving = start(from, { stdin: "null", stdout: "piped", stderr: "piped" });
  const words = new Response(giving.stderr).text();
  let printed = "";
  const read = async (output: BodyInit) => void (printed = await new Response(output).text());
  await runStreaming(to, giving.stdout, read).catch((error) => {
    // `podman export` hangs once its reader has gone, and keeps its container locked.
    signal(giving, "SIGKILL");
    throw error;
  });
  const { code } = await giving.status;
  if (code !== 0) throw new ProgramFailed(from, code, (await words).trim());
  return printed;
}

/** As `run`, for long work: all output is shown on stderr, or under `-q` kept for the failure. */
export async function runShowing(argv: Argv, options: RunOptions = {}): Promise<void> {
  if (isQuiet()) return void await run(argv, options);
  const streams = { stdin: "null", stdout: "piped", stderr: "inherit" } as const;
  const child = start(argv, { ...setupOf(options), ...streams });
  for await (const chunk of child.stdout) writeAll(Deno.stderr, chunk);
  const { code } = await child.status;
  if (code !== 0) throw new ProgramFailed(argv, code);
}
