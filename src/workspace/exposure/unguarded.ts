/** Tells the user of changes to what this machine may run, where no guard can prevent them. */

import { describeError } from "../../../lib/errors.ts";
import { ifReadable, isWithin, list, lstat, stat } from "../../../lib/files.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import { join, relative } from "node:path";
import { warn } from "../../../lib/report.ts";
import { type ChangeReport, lookForChanges } from "./changes.ts";
import { MAX_ENTRIES } from "../paths/host_runs.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { GUARDS } from "../covers/slices.ts";
import { MIRRORS } from "../copy/slices.ts";

export const TOO_MANY = `Only the first ${MAX_ENTRIES} files, from the top down, are searched`;

function foldsCase(folder: string): boolean {
  const name = list(folder).find((it) => it.toUpperCase() !== it);
  const find = (it: string) => ifReadable(() => lstat(join(folder, it)))?.ino;
  return !!name && find(name.toUpperCase()) !== undefined &&
    !list(folder).includes(name.toUpperCase());
}

/** Nothing if the agent can write no folder of the host's. */
export async function lookAtUnguarded(sandbox: Sandbox): Promise<ChangeReport | undefined> {
  const { record, slot } = sandbox;
  const { askedBinds, binds, running, createdAt } = record;
  const mirrors = sandbox.read(MIRRORS);
  const guards = running
    ? sandbox.read(GUARDS).mounts
    : (await (await import("../covers/guards.ts")).currentGuards(sandbox)).guards;
  const mounts = [...binds, ...guards];
  const writable = askedBinds.filter(({ readonly, source }) =>
    !readonly && stat(source)?.isDirectory
  );
  const roots = [...new Set(writable.map(({ source }) => source))].filter((path) =>
    !writable.some(({ source }) => source !== path && isWithin(path, source))
  );
  if (!roots.length) return undefined;
  const filters = mirrors.length ? await import("../paths/filter.ts") : undefined;
  const copies = new Map(mirrors.map((it) => [it.volume, new filters!.Filter(it)]));
  // On a share, a mount over a lone file is passed by with another spelling, or dropped unseen.
  const frail = record.engine.remote || roots.some(foldsCase)
    ? guards.filter(({ source, readonly }) => readonly && stat(source)?.isFile).map(({ source }) =>
      source
    )
    : [];
  const isShielded = (path: string, isGits: boolean) =>
    writable.filter(({ source }) => isWithin(path, source)).every(({ source, target }) => {
      const name = relative(source, path);
      const mount = deepestAbove(join(target, name), mounts, (it) => it.target);
      const copy = mount && copies.get(mount.source);
      if (copy) return mount.readonly || isGits || copy.hides(name, false);
      return !!mount?.isVolume || !!mount?.readonly && !frail.includes(mount.source);
    });
  return await lookForChanges({
    file: slot.path("unguarded.json"),
    home: slot.host.home,
    roots,
    also: frail,
    since: Date.parse(createdAt),
    isShielded,
  });
}

/** Names what has changed while this process ran. Earlier changes, mostly the user's, are left to `status`. */
export async function mentionChanged(
  sandbox: Sandbox,
  since: number,
): Promise<void> {
  try {
    const look = await lookAtUnguarded(sandbox);
    if (!look) return;
    const changed = look.fresh.filter(({ at }) => at >= since)
      .map(({ path }) => fromFolder(sandbox.record.project, path));
    if (!look.isComplete && look.wasComplete) warn(`${TOO_MANY} for what this machine may run.`);
    if (changed.length) {
      warn(`read what changed in ${some(changed)}: this machine may run that unasked.`);
    }
    look.keep();
  } catch (error) {
    // The command has run, and its exit code is its own.
    warn(`could not look for changes to what this machine may run: ${describeError(error)}`);
  }
}
