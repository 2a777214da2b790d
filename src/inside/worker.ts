/**
 * A plain `sh` that the engine has started inside, and that runs one command at a time. So each
 * command is confined exactly as an `exec` is. It is the agent's own user: all it says is untrusted.
 */

import { encode } from "../../lib/bytes.ts";
import { harmless } from "../../lib/errors.ts";
import { signal, start } from "../../lib/process.ts";
import { within } from "../../lib/time.ts";
import { type Exec, type Job, MAX_SHORT_INPUT, type Sink } from "./job.ts";
import { Mark, MarkedStream } from "../../lib/marks.ts";
import { joinScripts, printfFormat, shellCall } from "../../lib/shell_text.ts";
import workerScript from "./worker.sh" with { type: "text" };

const MAX_NOISE_BYTES = 64 * 1024;
const LEAVING_MS = 3000;

const SCRIPT = joinScripts(workerScript);

function sourceOf(input?: Uint8Array): [source: string, detail: string] {
  if (!input?.length) return [input ? "none" : "stream", ""];
  return input.length > MAX_SHORT_INPUT
    ? ["counted", `${input.length}`]
    : ["format", printfFormat(input)];
}

function turnText({ argv, env, input }: Job, mark: Mark): string {
  const pairs = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  return `${shellCall("__turn", mark.token, ...sourceOf(input), ...pairs, "--", ...argv)}\n`;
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
    this.#say(SCRIPT);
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
    this.#mark = new Mark();
    this.#say(`__marks ${this.#mark.token} 0\n`);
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
  async run({ input }: Job, sink: Sink): Promise<number | undefined> {
    this.#say(`${this.#mark.token}\n`);
    if (input && input.length > MAX_SHORT_INPUT) this.write(input);
    const code = await this.#nextMarks(sink);
    return code === undefined ? undefined : code & 0xff;
  }

  /** After `run`: whether it can take another job. */
  async reset(): Promise<boolean> {
    if (await this.#stdout.until(this.#mark, this.#onNoise) !== 0) return false;
    this.#say(`${this.#mark.token}\n`);
    return true;
  }

  write(bytes: Uint8Array): Promise<void> {
    return this.#input.write(bytes).catch(harmless("a worker that has died shows in its output"));
  }

  closeInput(): void {
    this.#input.close().catch(harmless("it is closed already"));
  }

  /** The shell leaves at the end of its input. What its commands left running stays. */
  async retire(): Promise<void> {
    this.closeInput();
    await within(LEAVING_MS, this.exited);
    this.kill();
  }

  /** Kills the engine's client, which ends nothing inside. */
  kill(): void {
    signal(this.#client, "SIGKILL");
    this.closeInput();
    this.#stdout.close();
    this.#stderr.close();
  }
}
