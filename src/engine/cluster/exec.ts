/**
 * `kubectl exec` drops the end of a command's output if its reader is slow, and may still exit with
 * 0. It cannot tell its own failure from the command's either. So the pod marks the end
 * of each stream, with the exit code, and stays until we have read that. Our input is sent in
 * counted pieces, so that closing it can be the acknowledgement.
 */

import { concat, encode } from "../../../lib/bytes.ts";
import { describeError, harmless } from "../../../lib/errors.ts";
import { randomHex } from "../../../lib/hash.ts";
import { Mark, MarkedStream } from "../../../lib/marks.ts";
import { type Adapted, type Argv, collect, run, signal, start } from "../../../lib/process.ts";
import { writeAll } from "../../../lib/report.ts";
import { printable, shellQuote } from "../../../lib/text.ts";
import { type Owner, ownerText } from "../container.ts";
import type { ExecOptions } from "../engine.ts";
import type { Kubectl } from "./kubectl.ts";
import { BUSYBOX, NOTES, TOOLS } from "../pod_names.ts";

export interface ExecTarget {
  pod: string;
  container: string;
}

/** As podman and docker have it, for a failure of the engine's own. */
const ENGINE_FAILED = 125;
const PIECE_BYTES = 256 * 1024;
const BROKEN = "the connection to the pod ended before the command did\n";

const unsent = harmless("a client that has gone leaves the marks out, and that is reported");
const unread = harmless("the reader has gone");

const piece = (bytes: Uint8Array): Uint8Array => concat([encode(`${bytes.length}\n`), bytes]);
const userText = (user?: Owner): string => user?.uid ? ownerText(user) : "";

/** Busybox would take a bare name for one of its own programs. */
const byImage = (argv: Argv): Argv =>
  argv[0]?.startsWith("/") ? argv : ["/bin/sh", "-c", 'exec "$@"', "sh", ...argv];

export function exportsOf(variables: Record<string, string>): string {
  return Object.entries(variables).map(([name, value]) =>
    `export ${shellQuote(`${name}=${value}`)}\n`
  )
    .join("");
}

/** Sent as input, and not as arguments, which the API server writes to its audit log. */
function commandText(argv: Argv, { user, variables = {} }: ExecOptions): string {
  const words = byImage(argv).map(shellQuote).join(" ");
  return `${exportsOf(variables)}user=${userText(user)}\nset -- ${words}\n`;
}

function entering(
  kubectl: Kubectl,
  { pod, container }: ExecTarget,
  how: Argv,
  tty = false,
): string[] {
  return kubectl.argv(
    ...["exec", "--stdin", ...tty ? ["--tty"] : [], `--container=${container}`, pod, "--"],
    ...[BUSYBOX, "sh", `${TOOLS}/enter`, ...how],
  );
}

function childOf(
  client: Deno.ChildProcess,
  parts: Pick<Deno.ChildProcess, "status"> & Partial<Deno.ChildProcess>,
): Deno.ChildProcess {
  const { status, stdout, stderr } = parts;
  const output = async () => {
    const [out, errors] = await Promise.all([stdout!, stderr!].map((it) => collect(it, Infinity)));
    return { ...await status, stdout: out, stderr: errors };
  };
  const kill = (name?: Deno.Signal) => client.kill(name);
  return { pid: client.pid, kill, output, ...parts } as Deno.ChildProcess;
}

/** Holds as much as a pipe would for a reader that has yet to come. */
function outlet(kind: Deno.CommandOptions["stdout"]) {
  const room = new ByteLengthQueuingStrategy({ highWaterMark: 64 * 1024 });
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({}, undefined, room);
  if (kind !== "piped") readable.pipeTo(new WritableStream());
  return { readable, writer: writable.getWriter() };
}

function startAcknowledged(
  argv: Argv,
  text: string,
  options: Deno.CommandOptions,
): Deno.ChildProcess {
  const client = start(argv, { ...options, stdin: "piped", stdout: "piped", stderr: "piped" });
  const mark = new Mark();
  const toClient = client.stdin.getWriter();
  const finish = `finish() { ${mark.print("$1")}; ${mark.print("0")} >&3; }`;
  const endInput = () => toClient.write(encode("0\n"));
  // The braces make text that was cut short a syntax error.
  toClient.write(piece(encode(`{\n${text}${finish}\n}`))).catch(unsent);
  if (options.stdin !== "piped") endInput().catch(unsent);
  const stdin = new WritableStream<Uint8Array>({
    async write(chunk) {
      for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
        await toClient.write(piece(chunk.subarray(at, at + PIECE_BYTES)));
      }
    },
    close: endInput,
    abort: () => signal(client, "SIGKILL"),
  });
  const [out, errors] = [outlet(options.stdout), outlet(options.stderr)];
  const pass = async (from: ReadableStream<Uint8Array>, to: typeof out.writer) => {
    const marked = new MarkedStream(from);
    try {
      return await marked.until(mark, (chunk) => to.write(chunk));
    } catch {
      // The reader has gone, which ends the command as a broken pipe would.
      return void signal(client, "SIGKILL");
    } finally {
      marked.close();
    }
  };
  const conclude = async (): Promise<Deno.CommandStatus> => {
    const [code, other] = await Promise.all([
      pass(client.stdout, out.writer),
      pass(client.stderr, errors.writer),
    ]);
    const isWhole = code !== undefined && other !== undefined;
    toClient.close().catch(unsent);
    // It would wait for whatever the command has left running.
    if (isWhole) signal(client, "SIGKILL");
    const own = await client.status;
    if (!isWhole && !own.signal) errors.writer.write(encode(BROKEN)).catch(unread);
    for (const { writer } of [out, errors]) writer.close().catch(unread);
    if (isWhole) return { code, success: code === 0, signal: null };
    return own.signal ? own : { code: ENGINE_FAILED, success: false, signal: null };
  };
  const streams = { stdin, stdout: out.readable, stderr: errors.readable };
  return childOf(client, { ...streams, status: conclude() } as Deno.ChildProcess);
}

/** For a dialogue that has marks of its own, and whose end loses nothing. */
export function plainArgv(
  kubectl: Kubectl,
  target: ExecTarget,
  argv: Argv,
  user?: Owner,
): string[] {
  return entering(kubectl, target, ["plain", userText(user), ...byImage(argv)]);
}

export function pipedArgv(
  kubectl: Kubectl,
  target: ExecTarget,
  argv: Argv,
  options: ExecOptions = {},
): Adapted {
  return Object.assign(plainArgv(kubectl, target, argv, options.user), {
    start: (streams: Deno.CommandOptions) =>
      startAcknowledged(entering(kubectl, target, ["piped"]), commandText(argv, options), streams),
  });
}

export async function leaveNote(
  kubectl: Kubectl,
  target: ExecTarget,
  name: string,
  input: string,
): Promise<void> {
  const script = `${BUSYBOX} cat >"$0.part" && ${BUSYBOX} mv "$0.part" "$0"`;
  await run(pipedArgv(kubectl, target, [BUSYBOX, "sh", "-c", script, `${NOTES}/${name}`]), {
    input,
  });
}

/** A terminal's input is the user's, so the command comes in a note, by a second `exec` beside it. */
export function terminalArgv(
  kubectl: Kubectl,
  target: ExecTarget,
  argv: Argv,
  options: ExecOptions,
): Adapted {
  const note = randomHex(8);
  const waiting = entering(kubectl, target, ["noted", note], true);
  const begin = (streams: Deno.CommandOptions) => {
    const client = start(waiting, { ...streams, stderr: "piped" });
    let trouble = "";
    leaveNote(kubectl, target, note, commandText(argv, options)).catch((error) => {
      trouble = `${describeError(error)}\n`;
      signal(client, "SIGTERM");
    });
    const conclude = async () => {
      const said = await new Response(client.stderr).text();
      const own = await client.status;
      const rest = trouble || said.replace(/^command terminated with exit code \d+\r?\n/m, "");
      writeAll(Deno.stderr, encode(printable(rest)));
      const isCommands = !trouble && (own.success || own.signal || rest !== said);
      return isCommands ? own : { code: ENGINE_FAILED, success: false, signal: null };
    };
    return childOf(client, { status: conclude() });
  };
  return Object.assign([...waiting], { start: begin });
}
