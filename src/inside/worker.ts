/**
 * A plain `sh` that the engine has started inside, and that runs one command at a time. So each
 * command is confined exactly as an `exec` is. It is the agent's own user: all it says is untrusted.
 */

import { encode, toByteString } from "../../lib/bytes.ts";
import { signal, start } from "../../lib/process.ts";
import { shellQuote } from "../../lib/text.ts";
import { within } from "../../lib/time.ts";
import type { Exec, Job, Sink } from "./job.ts";
import { Mark, MarkedStream } from "../../lib/marks.ts";

const MAX_NOISE_BYTES = 64 * 1024;
const LEAVING_MS = 3000;

/** The shell's own remarks, such as "Killed", are no part of a command's output. */
export const MUTE = "exec 3>&2 2>/dev/null";
export const UNMUTE = "exec 2>&3 3>&-";

/** What a command may send to its own process group, and its shell must live through. */
export const SURVIVED = "HUP INT QUIT TERM USR1 USR2 ALRM";

/**
 * Succeeds if the next command would find the shell as the first did: no stream has been left
 * non-blocking, and no process is in its session or holds a stream. One that goes while it is being
 * looked at may have left a child, so that fails too.
 */
const IS_ALONE = `__is_alone() (
  for own in 0 1 3; do
    while read -r key value; do
      [ "$key" != flags: ] || [ $((value & 04000)) = 0 ] || exit 1
    done </proc/$$/fdinfo/$own
  done
  read -r self _ </proc/self/stat
  for process in /proc/[0-9]*; do
    case \${process#/proc/} in $$ | "$self") continue ;; esac
    read -r line <$process/stat || exit 1
    set -- \${line##*) }
    [ "$4" != $$ ] || exit 1
    for held in $process/fd/[0-9]; do
      for own in 0 1 3; do ! [ $held -ef /proc/$$/fd/$own ] || exit 1; done
    done
  done
)`;

function printing(bytes: Uint8Array): string {
  const octal = (byte: string) => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return `printf '${toByteString(bytes).replace(/[^\n -~]|['%\\]|^-/g, octal)}'`;
}

/** `export` and `printf` are built in, so no value is in any process's arguments. */
function commandText({ argv, env, input }: Job): string {
  const pairs = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  const exports = pairs.map((pair) => `export ${shellQuote(pair)}; `).join("");
  const command = `(${UNMUTE}; ${exports}exec ${argv.map(shellQuote).join(" ")})`;
  if (!input) return command;
  return input.length ? `${printing(input)} | ${command}` : `${command} </dev/null`;
}

/**
 * The shell reads all of this before it runs any. It waits for the token before the command, so a
 * worker that was given up on never runs it late, and again after it, so input that the command
 * left unread is never taken for shell text. A worker that was signalled meanwhile then leaves.
 */
function turnText(job: Job, mark: Mark): string {
  const awaitToken = `read -r __line && [ "$__line" = ${mark.token} ] || exit`;
  return `{ ${mark.print("$$")}; ${mark.print("0")} >&3; ${awaitToken}
__hit=; trap __hit=1 ${SURVIVED}
${commandText(job)}
${mark.print("$?")}; ${mark.print("0")} >&3
trap - ${SURVIVED}; [ -z "$__hit" ] || exit
__is_alone || __is_alone || __is_alone; ${mark.print("$?")}; ${awaitToken}; }\n`;
}

export class Worker {
  /** The shell's process id inside, which is that of its session, once it has answered. */
  session?: number;
  /** The end of what it wrote outside any command. If the engine failed, this says why. */
  noise = "";
  hasLeft = false;
  readonly exited: Promise<number>;
  readonly #client: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #stdout: MarkedStream;
  readonly #stderr: MarkedStream;
  #mark = new Mark();
  #noiseBytes = 0;

  constructor(exec: Exec) {
    const streams = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
    this.#client = start(exec(["/bin/sh", "-s"]), { ...streams, detached: true });
    this.#input = this.#client.stdin.getWriter();
    this.#stdout = new MarkedStream(this.#client.stdout);
    this.#stderr = new MarkedStream(this.#client.stderr);
    this.exited = this.#client.status.then(({ code }) => (this.hasLeft = true, code));
    this.#say(`${MUTE}\n${IS_ALONE}\n`);
  }

  #say(text: string): void {
    this.write(encode(text));
  }

  #onNoise = (chunk: Uint8Array): void => {
    this.noise = (this.noise + new TextDecoder().decode(chunk.subarray(-2000))).slice(-2000);
    if ((this.#noiseBytes += chunk.length) > MAX_NOISE_BYTES) this.kill();
  };

  async #nextMarks(sink: Sink): Promise<number | undefined> {
    const [number, other] = await Promise.all([
      this.#stdout.until(this.#mark, (chunk) => sink(chunk, "stdout")),
      this.#stderr.until(this.#mark, (chunk) => sink(chunk, "stderr")),
    ]);
    return other === undefined ? undefined : number;
  }

  /** Between jobs: whether it answers. */
  async ping(): Promise<boolean> {
    const answer = (this.#mark = new Mark()).print("0");
    this.#say(`${answer}; ${answer} >&3\n`);
    return await this.#nextMarks(this.#onNoise) === 0;
  }

  /** Says whether it stands ready to run the job. Nothing has run yet. */
  async offer(job: Job): Promise<boolean> {
    this.#say(turnText(job, this.#mark = new Mark()));
    const session = await this.#nextMarks(this.#onNoise);
    if (!session || session === 1) return false;
    this.session = session;
    return true;
  }

  /** The exit code of the job on offer, or nothing if the worker was lost under it. */
  async run(sink: Sink): Promise<number | undefined> {
    this.#say(`${this.#mark.token}\n`);
    const code = await this.#nextMarks(sink);
    return code === undefined ? undefined : code & 0xff;
  }

  /** After `run`: whether it can take another job. */
  async reset(): Promise<boolean> {
    if (await this.#stdout.until(this.#mark, this.#onNoise) !== 0) return false;
    this.#say(`${this.#mark.token}\n`);
    return true;
  }

  /** A worker that has died shows in its output, which tells more than a broken pipe. */
  write(bytes: Uint8Array): Promise<void> {
    return this.#input.write(bytes).catch(() => {});
  }

  closeInput(): void {
    this.#input.close().catch(() => {});
  }

  /** The shell leaves at the end of its input. What its commands left running stays. */
  async retire(): Promise<void> {
    this.closeInput();
    await within(LEAVING_MS, this.exited);
    this.kill();
  }

  /** Of the engine's client. That ends nothing inside. */
  kill(): void {
    signal(this.#client, "SIGKILL");
    this.closeInput();
    this.#stdout.close();
    this.#stderr.close();
  }
}
