/** Names the user's commands that run in a sandbox, and the servers that they left behind. */

import { randomHex } from "../../lib/hash.ts";
import { commandLine, printableLine } from "../../lib/text.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { inside } from "../inside/runner.ts";
import { FEATURES } from "./features.ts";
import listProcesses from "./list_processes.sh" with { type: "text" };

const MAX_NAMED = 10;

/** Commands get LOGNAME, and our own helpers, which wait or copy output, do not. */
function namedIn(
  listing: string,
  mark: string,
  better: Record<string, string>,
): string[] {
  const theirs = listing.split(mark).flatMap((entry) => {
    const [, pid, parent, given, rest] = /^(\d+) (\d+) ([01]) (.+)$/s.exec(entry) ?? [];
    const argv = rest?.replace(/\0+$/, "").split("\0") ?? [];
    const isOurs = given === "0" &&
      /^(\/bin\/sh|sh|bash|sleep|dd|head|tail|\/\.pod\/.*)$/.test(argv[0]!);
    return pid && pid !== "1" && !isOurs ? [{ pid, parent, argv }] : [];
  });
  const names = theirs.filter(({ parent }) => !theirs.some(({ pid }) => pid === parent))
    // An agent's arguments are mostly its launcher's.
    .map(({ argv }) => {
      const word = Object.keys(better).find((it) => argv.includes(it));
      return word ? [better[word]!] : argv;
    })
    .map((argv) => argv.map((word) => word.replace(/^\/\S*\//, "")))
    .map((argv) => printableLine(argv.length > 1 ? commandLine(argv) : argv[0]!))
    .map((line) => line.length > 70 ? `${line.slice(0, 69)}…` : line);
  return names.length > MAX_NAMED
    ? [...names.slice(0, MAX_NAMED), `${names.length - MAX_NAMED} more`]
    : names;
}

/** For a container that runs. The names are the agent's word, which can only harm the agent. */
export async function listCommands(sandbox: Sandbox): Promise<string[]> {
  const mark = randomHex(8);

  const limits = { maxBytes: 64 * 1024 * 1024, timeoutMs: 120_000 };
  const { stdout } = await inside(sandbox).run(listProcesses, [mark], limits);
  return namedIn(
    stdout,
    mark,
    Object.assign({}, ...FEATURES.map((it) => it.commandNames?.(sandbox))),
  );
}

/** The same, where no answer must count as something running. */
export function runningCommands(sandbox: Sandbox): Promise<string[]> {
  return listCommands(sandbox).catch(() => ["whatever runs in it, which could not be listed"]);
}
