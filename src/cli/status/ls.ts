import { remove } from "../../../lib/files.ts";
import { print, printJson, warn, writeAll } from "../../../lib/report.ts";
import { count, table } from "../../../lib/text.ts";
import { type Activity, withActivity } from "./activity.ts";
import * as cleaning from "../../lifecycle/removal/clean.ts";
import { KEPT_DAYS, keptBefore } from "../../lifecycle/removal/kept_files.ts";
import { type ListedSandbox, takeInventory } from "../../lifecycle/status/inventory.ts";
import { defaultRoot } from "../../sessions/record.ts";
import { listSessions } from "../../sessions/store.ts";
import { openMachine } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";
import { sessionRoots } from "../config/session_roots.ts";
import { sleep } from "../../../lib/time.ts";
import { some } from "../../../lib/wording.ts";
import { encode } from "../../../lib/bytes.ts";

const ORPHANS =
  `An orphan keeps its work. If its project has moved, \`sandbox status\` there finds it again.
  sandbox adopt ID             gives it to a copy of its project, or a new clone
  sandbox down ID --save FILE  keeps its work as an archive, and removes it
  sandbox clean                removes the orphans that hold no work`;

const TITLES = "PROJECT NAME STATE RUNTIME WORKSPACE NETWORK BRANCH AHEAD CHANGED WAITING RUNNING"
  .split(" ");
const WATCH_MS = 2000;

function waitingCell({ waiting, waits }: Activity, mode: string | null): string {
  if (!waits || mode === "snapshot" && waiting === null) return "?";
  const { review, conflicts, refused } = waits;
  return [
    waiting && count(waiting, "commit"),
    review && `${review} to review`,
    conflicts && count(conflicts, "conflict"),
    refused.length && `refused ${some(refused, 2)}`,
  ].filter(Boolean).join(", ") || "-";
}

function listing(sandboxes: readonly (ListedSandbox & Activity)[]): string {
  if (!sandboxes.length) return "You have no sandboxes.";
  const rows = sandboxes.map((it) => {
    const { id, project, name, worktree, state, runtime, workspace, network, orphan, note } = it;
    const [first = "-", ...others] = it.commands ?? ["?"];
    const kind = worktree ? "worktree" : workspace;
    return [
      ...[
        project ?? id,
        name ?? worktree,
        state,
        runtime,
        kind,
        network,
        it.branch,
        it.ahead,
        it.changed,
      ].map((cell) => `${cell ?? "-"}`),
      waitingCell(it, workspace),
      others.length ? `${first} (and ${others.length} more)` : first,
      orphan ? `orphan: ${note} (ID ${id})` : note ?? "",
    ];
  });
  return table([[...TITLES, ""], ...rows]) +
    (sandboxes.some(({ orphan }) => orphan) ? `\n\n${ORPHANS}` : "");
}

export const ls: Handler = async (options) => {
  const host = await openMachine(options);
  for (let shown;; await sleep(WATCH_MS)) {
    const sandboxes = await withActivity(host, (await takeInventory(host)).sandboxes);
    if (options.json) return printJson({ sandboxes });
    const text = listing(sandboxes);
    if (!options.watch) return print(text);
    if (text === shown) continue;
    if (Deno.stdout.isTerminal()) writeAll(Deno.stdout, encode("\x1b[H\x1b[J"));
    print(`${shown = text}\n`);
  }
};

export const clean: Handler = async (options) => {
  const { dryRun = false, discardPending: discard = false } = options;
  const host = await openMachine(options);
  const { removed, kept } = await cleaning.clean(host, { dryRun, discard });
  const before = Date.now() - (options.olderThan ?? KEPT_DAYS) * 86_400_000;
  for (const { folder, what } of keptBefore(host, before)) {
    if (!dryRun) remove(folder);
    removed.push(what);
  }
  // A broken config must not keep anything else from being cleaned.
  const roots = await sessionRoots(options).catch(() => [defaultRoot(host)]);
  for (const session of listSessions(roots)) {
    const { record: { id, startedAt }, end: { endedAt = startedAt } } = session;
    if (session.state === "running" || !(Date.parse(endedAt) <= before)) continue;
    // One in a folder that the user named is theirs to discard.
    if (session.link) continue;
    if (!dryRun) session.erase();
    removed.push(`the session ${id}`);
  }
  if (options.json) return printJson({ removed, kept });
  for (const what of removed) print(`${dryRun ? "Would remove" : "Removed"} ${what}`);
  for (const what of kept) warn(`kept ${what}`);
  if (!removed.length && !kept.length) print("Nothing to remove.");
};
