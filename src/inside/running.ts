/** Names the user's commands that run in a sandbox, and the servers that they left behind. */

import { randomHex } from "../../lib/hash.ts";
import { commandLine, printableLine } from "../../lib/text.ts";
import type { Sandbox, SandboxRecord } from "../sandbox/sandbox.ts";
import { capture } from "./jobs.ts";

const MAX_NAMED = 10;

/** Only a process that is still there a moment later counts, since our own git comes and goes. */
const LIST = `set -- /proc/[0-9]*
sleep 0.3 || sleep 1
for process; do
  read -r line <$process/stat || continue
  name=\${line#*\\(} given=0
  while read -r part || [ "$part" ]; do
    case $part in *LOGNAME=*) given=1 ;; esac; part=
  done <$process/environ
  set -- \${line##*) }
  [ $1 = Z ] || { printf '%s%s %s %s ' "$0" "\${line%% *}" $2 $given; cat $process/cmdline || printf %s "\${name%)*}"; }
done 2>/dev/null; true`;

/** Commands get LOGNAME, and our own helpers, which wait or copy output, do not. */
function namedIn(
  listing: string,
  mark: string,
  agents: SandboxRecord["agents"] = {},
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
      const agent = Object.keys(agents).find((it) =>
        argv.includes(agents[it]!.command?.at(-1) ?? it)
      );
      return agent ? [agent] : argv;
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
  const job = { argv: ["/bin/sh", "-c", LIST, mark], env: {} };
  const limits = { maxBytes: 64 * 1024 * 1024, timeoutMs: 120_000 };
  return namedIn((await capture(sandbox, job, limits)).stdout, mark, sandbox.record.agents);
}

/** The same, where no answer must count as something running. */
export function runningCommands(sandbox: Sandbox): Promise<string[]> {
  return listCommands(sandbox).catch(() => ["whatever runs in it, which could not be listed"]);
}
