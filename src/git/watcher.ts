/** A shell inside that watches. The agent can stop, flood or lie through it, and so only delay its own commits. */

import { encode } from "../../lib/bytes.ts";
import { harmless } from "../../lib/errors.ts";
import { isOid } from "../../lib/git.ts";
import { signal, start } from "../../lib/process.ts";
import { shellQuote } from "../../lib/text.ts";
import { sleep, within } from "../../lib/time.ts";
import type { Runner } from "../inside/runner.ts";
import { joinScripts } from "../../lib/shell_text.ts";
import script from "./watch.sh" with { type: "text" };

const ANSWER_MS = 5000;
const MAX_ANSWER_BYTES = 64 * 1024;
/** Keeps a flood of lines from taking a core. */
const BETWEEN_TIPS_MS = 100;

const IN_BEST_SHELL = 'command -v bash >/dev/null && exec bash --norc -c "$@"; exec sh -c "$@"';

export class InnerWatcher implements Disposable {
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #output: ReadableStreamDefaultReader<Uint8Array>;
  #lastLine?: string;

  private constructor(private readonly client: Deno.ChildProcess) {
    this.#input = client.stdin.getWriter();
    this.#output = client.stdout.getReader();
  }

  /** With `worktree` it gives `tips`, and without it answers `changed`. */
  static async start(runner: Runner, worktree = ""): Promise<InnerWatcher> {
    const argv = await runner.argv(IN_BEST_SHELL, [joinScripts(script), "sh", worktree]);
    return new InnerWatcher(
      start(argv, { stdin: "piped", stdout: "piped", stderr: "null", detached: true }),
    );
  }

  /** Main's commit each time that it changes, or nothing where the watcher names none. */
  async *tips(): AsyncGenerator<string | undefined> {
    for (let chunk; (chunk = (await this.#output.read()).value); await sleep(BETWEEN_TIPS_MS)) {
      const line = new TextDecoder().decode(chunk.subarray(-200)).trim().split("\n").at(-1)!;
      yield isOid(line) ? line : undefined;
    }
  }

  async #ask(folders: readonly string[]): Promise<string> {
    const words = folders.map((it) => it.includes("\n") ? "/dev/shm" : shellQuote(it));
    const [line, last] = [words.join(" "), this.#lastLine];
    this.#lastLine = line;
    await this.#input.write(encode(`${line === last ? "=" : line}\n`));
    let answer = "";
    while (!answer.endsWith("\n") && answer.length < MAX_ANSWER_BYTES) {
      const { value } = await this.#output.read();
      if (!value) break;
      answer += new TextDecoder().decode(value);
    }
    return answer;
  }

  /** For each git folder. Nothing if the watcher gives no proper answer, and is then of no more use. */
  async changed(folders: readonly string[], timeoutMs = ANSWER_MS): Promise<boolean[] | undefined> {
    const answer = await within(timeoutMs, this.#ask(folders).catch(harmless("no answer")));
    if (answer?.length !== folders.length + 1) return undefined;
    return folders.map((folder, index) => answer[index] !== "0" || folder.includes("\n"));
  }

  [Symbol.dispose](): void {
    this.#input.close().catch(harmless("it has ended already"));
    this.#output.cancel().catch(harmless("it has ended already"));
    within(1000, this.client.status).then(() => signal(this.client, "SIGKILL"));
  }
}
