/**
 * Whether a git folder may have changed. Git changes nothing that crosses without making a lock file,
 * so the times of a few folders tell. Neither side starts a program to look.
 */

import { encode } from "../../../../lib/bytes.ts";
import { changedAt, ifReadable } from "../../../../lib/files.ts";
import { join } from "node:path";
import { type Argv, signal, start } from "../../../../lib/process.ts";
import { type Stamps, stampsOf } from "../../../../lib/stamps.ts";
import { shellQuote } from "../../../../lib/text.ts";
import { within } from "../../../../lib/time.ts";
import type { Repository } from "../../../git/layout.ts";

const ANSWER_MS = 5000;
const MAX_ANSWER_BYTES = 64 * 1024;

function foldersIn(folder: string, depth: number): string[] {
  const entries = depth ? ifReadable(() => [...Deno.readDirSync(folder)]) ?? [] : [];
  return [
    folder,
    ...entries.filter((it) => it.isDirectory).flatMap(({ name }) =>
      foldersIn(join(folder, name), depth - 1)
    ),
  ];
}

function tellingPaths({ gitDir, common }: Repository): string[] {
  return [
    gitDir,
    common,
    ...["reftable", "logs/refs", "objects/pack", "modules", "info", "info/exclude"].map((it) =>
      join(common, it)
    ),
    ...foldersIn(join(common, "refs"), 20),
    ...foldersIn(join(common, "worktrees"), 1),
  ];
}

/** When the host's side last changed. */
export function changedOnHost(repository: Repository): number {
  return tellingPaths(repository).reduce((latest, path) => Math.max(latest, changedAt(path)), 0);
}

/** To be taken before the host's side is read. */
export function seenOnHost(repository: Repository): Stamps {
  return stampsOf(tellingPaths(repository), Date.now());
}

/** For each line of folders, prints a 1 for each that has changed since the line before. */
const WATCH = `now=/dev/shm/.git-look-$$-a before=/dev/shm/.git-look-$$-b
trap 'rm -f $now $before' EXIT
look() { [ ! -e "$1" ] || [ $before -nt "$1" ] || seen=1; }
descend() {
  look "$1"
  [ ! -d "$1/objects" ] || [ ! -e "$1/HEAD" ] || return 0
  for inner in "$1"/*/; do [ ! -d "$inner" ] || descend "$inner"; done
}
while read -r line; do
  last=$now now=$before before=$last answer=
  echo >$now
  eval "set -- $line"
  for folder; do
    seen=0
    [ -e $before ] || seen=1
    for name in "$folder" "$folder/reftable" "$folder/logs/refs" "$folder"/worktrees/*/; do look "$name"; done
    descend "$folder/refs"
    descend "$folder/modules"
    answer=$answer$seen
  done
  echo "$answer"
done 2>/dev/null`;

/** A shell inside. The agent can stop it or lie through it, and so only delay its own commits. */
export class InnerWatch implements Disposable {
  readonly #client: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #output: ReadableStreamDefaultReader<Uint8Array>;

  constructor(exec: (argv: Argv) => string[]) {
    const streams = { stdin: "piped", stdout: "piped", stderr: "null" } as const;
    this.#client = start(exec(["/bin/sh", "-c", WATCH]), { ...streams, detached: true });
    this.#input = this.#client.stdin.getWriter();
    this.#output = this.#client.stdout.getReader();
  }

  async #ask(folders: readonly string[]): Promise<string> {
    const words = folders.map((it) => it.includes("\n") ? "/dev/shm" : shellQuote(it));
    await this.#input.write(encode(`${words.join(" ")}\n`));
    let answer = "";
    while (!answer.endsWith("\n") && answer.length < MAX_ANSWER_BYTES) {
      const { value } = await this.#output.read();
      if (!value) break;
      answer += new TextDecoder().decode(value);
    }
    return answer;
  }

  /** Nothing if it gives no proper answer, and is then of no more use. */
  async changed(
    folders: readonly string[],
    patienceMs = ANSWER_MS,
  ): Promise<boolean[] | undefined> {
    const answer = await within(patienceMs, this.#ask(folders).catch(() => ""));
    if (answer?.length !== folders.length + 1) return undefined;
    return folders.map((folder, index) => answer[index] !== "0" || folder.includes("\n"));
  }

  [Symbol.dispose](): void {
    this.#input.close().catch(() => {});
    this.#output.cancel().catch(() => {});
    within(1000, this.#client.status).then(() => signal(this.#client, "SIGKILL"));
  }
}
