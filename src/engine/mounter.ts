/** A shell that may mount into one container, and that can be kept at hand. */

import { encode } from "../../lib/bytes.ts";
import { Failure, harmless } from "../../lib/errors.ts";
import { type Argv, signal, start } from "../../lib/process.ts";
import { shellQuote } from "../../lib/text.ts";
import { within } from "../../lib/time.ts";
import { randomHex } from "../../lib/hash.ts";
import REBIND from "./rebind.sh" with { type: "text" };

export interface MountStep {
  path: string;
  /** As for `mount -o`, or "unmount". */
  options: string;
  /** Without it, the path is mounted onto itself. */
  from?: string;
}

const TIMEOUT_MS = 180_000;

export class Mounter implements AsyncDisposable {
  readonly #child: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #output: ReadableStreamDefaultReader<string>;
  readonly #errors: Promise<string>;

  /** `shell` reads its script from its input, and so ends when we do. `given` are the script's first arguments. */
  constructor(shell: Argv, readonly given: Argv) {
    this.#child = start(shell, { stdin: "piped", stdout: "piped", stderr: "piped" });
    this.#input = this.#child.stdin.getWriter();
    this.#output = this.#child.stdout.pipeThrough(new TextDecoderStream()).getReader();
    this.#errors = new Response(this.#child.stderr).text();
  }

  async #answer(mark: string): Promise<string> {
    for (let text = "";;) {
      const { value } = await this.#output.read();
      if (value === undefined) return `${await this.#errors}${mark} 1\n`;
      text += value;
      if (text.includes(mark) && text.endsWith("\n")) return text;
    }
  }

  /** One call at a time. All paths are the container's own. */
  async rebind(steps: readonly MountStep[]): Promise<void> {
    const mark = randomHex(8);
    const args = [
      ...this.given,
      ...steps.flatMap(({ path, options, from = path }) => [options, from, path]),
    ];
    const script = `(set -- ${
      args.map(shellQuote).join(" ")
    }\n${REBIND}) </dev/null 2>&1; echo ${mark} $?\n`;
    this.#input.write(encode(script)).catch(harmless("its output says why it has gone"));
    const answer = await within(TIMEOUT_MS, this.#answer(mark));
    if (answer?.endsWith(`${mark} 0\n`)) return;
    if (answer === undefined) signal(this.#child, "SIGKILL");
    throw new Failure(
      `could not mount into the sandbox: ${answer?.split(mark)[0]?.trim() ?? "no answer"}`,
    );
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#input.close().catch(harmless("it has gone already"));
    await this.#child.status;
  }
}
