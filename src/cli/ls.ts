import { print, printJson, warn } from "../../lib/report.ts";
import { table } from "../../lib/text.ts";
import * as cleaning from "../sandbox/clean.ts";
import { takeInventory } from "../sandbox/inventory.ts";
import { defaultRoot, listSessions } from "../sessions/store.ts";
import { openMachine } from "./context.ts";
import type { Handler } from "./options.ts";
import { sessionRoots } from "./session_roots.ts";

export const ls: Handler = async (options) => {
  const { sandboxes } = await takeInventory(await openMachine(options));
  if (options.json) return printJson({ sandboxes });
  if (!sandboxes.length) return print("You have no sandboxes.");
  print(table([
    ["PROJECT", "NAME", "STATE", "RUNTIME", "WORKSPACE", "NETWORK", ""],
    ...sandboxes.map(({ id, project, name, state, runtime, workspace, network, orphan, note }) => [
      ...[project ?? id, name, state, runtime, workspace, network].map((cell) => cell ?? "-"),
      orphan ? `orphan: ${note}; \`sandbox clean\` removes it` : note ?? "",
    ]),
  ]));
};

export const clean: Handler = async (options) => {
  const { dryRun = false, discardPending: discard = false } = options;
  const host = await openMachine(options);
  const { removed, kept } = await cleaning.clean(host, { dryRun, discard });
  const before = Date.now() - (options.olderThan ?? 30) * 86_400_000;
  // A broken config must not keep anything else from being cleaned.
  const roots = await sessionRoots(options).catch(() => [defaultRoot(host)]);
  for (const session of listSessions(roots)) {
    const { id, startedAt, endedAt = startedAt } = session.record;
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
