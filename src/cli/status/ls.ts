import { remove } from "../../../lib/files.ts";
import { print, printJson, warn } from "../../../lib/report.ts";
import { table } from "../../../lib/text.ts";
import { type Activity, withActivity } from "./activity.ts";
import * as cleaning from "../../lifecycle/removal/clean.ts";
import { KEPT_DAYS, keptBefore } from "../../lifecycle/removal/kept_files.ts";
import { takeInventory } from "../../lifecycle/status/inventory.ts";
import { defaultRoot } from "../../sessions/record.ts";
import { listSessions } from "../../sessions/store.ts";
import { openMachine } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";
import { sessionRoots } from "../config/session_roots.ts";

const ORPHANS =
  `An orphan keeps its work. If its project has moved, \`sandbox status\` there finds it again.
  sandbox adopt ID             gives it to a copy of its project, or a new clone
  sandbox down ID --save FILE  keeps its work as an archive, and removes it
  sandbox clean                removes the orphans that hold no work`;

const ACTIVITY_TITLES = ["BRANCH", "WAITING", "RUNNING"];

function activityCells({ branch, waiting, commands }: Activity, mode: string | null): string[] {
  const [first = "-", ...others] = commands ?? ["?"];
  return [
    branch ?? "-",
    String(waiting ?? (mode === "snapshot" ? "?" : "-")),
    others.length ? `${first} (and ${others.length} more)` : first,
  ];
}

export const ls: Handler = async (options) => {
  const host = await openMachine(options);
  const sandboxes = await withActivity(host, (await takeInventory(host)).sandboxes);
  if (options.json) return printJson({ sandboxes });
  if (!sandboxes.length) return print("You have no sandboxes.");
  print(table([
    ["PROJECT", "NAME", "STATE", "RUNTIME", "WORKSPACE", "NETWORK", ...ACTIVITY_TITLES, ""],
    ...sandboxes.map((it) => {
      const { id, project, name, state, runtime, workspace, network, orphan, note } = it;
      return [
        ...[project ?? id, name, state, runtime, workspace, network].map((cell) => cell ?? "-"),
        ...activityCells(it, workspace),
        orphan ? `orphan: ${note} (ID ${id})` : note ?? "",
      ];
    }),
  ]));
  if (sandboxes.some(({ orphan }) => orphan)) print(`\n${ORPHANS}`);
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
