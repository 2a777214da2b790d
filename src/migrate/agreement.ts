/**
 * Version 1 of an agreement had a row `[path, host, copy]` for each path. A signature there was "d",
 * "l TARGET", or "f" or "x" (executable) with size, mtime, ctime and inode. It kept no permissions,
 * so it can be upgraded only beside what the two sides have now.
 */

import { readText, remove } from "../../lib/files.ts";
import { lock } from "../../lib/lock.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { Agreement, rowsOf } from "../workspace/copy/agreement.ts";
import { Changes } from "../workspace/copy/changes.ts";
import { copyServerArgv } from "../workspace/copy/container.ts";
import type { Signatures } from "../workspace/copy/end.ts";
import { RemoteEnd } from "../workspace/copy/remote.ts";
import { hasMirrors, type MirrorRecord, MIRRORS } from "../workspace/copy/slices.ts";
import { Tree } from "../workspace/copy/tree.ts";
import { Filter } from "../workspace/paths/filter.ts";
import {
  fileFacts,
  isFile,
  isFolder,
  isLink,
  linkFacts,
  modeOf,
  type Signature,
  UNSETTLED,
} from "../workspace/copy/signature.ts";
import * as v from "valibot";

/** For the identity and the files of a copy that tar had filled, and nobody had looked at since. */
const UNSEEN = "unseen";

function inFirstForm(now?: Signature): string | undefined {
  if (isFolder(now)) return "d";
  if (isLink(now)) return `l ${linkFacts(now!).target}`;
  if (!isFile(now)) return undefined;
  const [, , size, mtime, ctime, inode] = now!.split(" ");
  return [modeOf(now!) & 0o100 ? "x" : "f", size, mtime, +ctime! * 1000, inode].join(" ");
}

/** tar kept whole seconds. */
function isAsTarMadeIt(host: string, now?: Signature): boolean {
  if (!isFile(now)) return inFirstForm(now) === host;
  const [[, size, mtime], copy] = [host.split(" "), fileFacts(now!)];
  return copy.size === +size! && copy.mtime === Math.floor(+mtime! / 1000) * 1000;
}

/** One that has changed keeps its permissions, so that those which the copy made up do not cross. */
function upgraded(before: string, now?: Signature): Signature {
  if (inFirstForm(now) === before) return now!;
  const [kind, size, mtime] = before.split(" ");
  const isSameKind = isFile(now) && inFirstForm(now)![0] === kind;
  return isSameKind ? `f ${modeOf(now!).toString(8)} ${size} ${mtime} 0 0 1` : UNSETTLED;
}

function upgradeRows(
  rows: unknown[][],
  nowAt: (path: string) => Signatures,
): [string, Signatures][] {
  const latest = new Map(rows.map(([path, host, copy]) => [`${path}`, [host, copy]]));
  return [...latest].flatMap(([path, [host, copy]]): [string, Signatures][] => {
    const now = nowAt(path);
    if (typeof host !== "string" || typeof copy !== "string" || !now.host && !now.copy) return [];
    if (copy === UNSEEN && !isAsTarMadeIt(host, now.copy)) return [];
    const pair = {
      host: upgraded(host, now.host),
      copy: copy === UNSEEN ? now.copy : upgraded(copy, now.copy),
    };
    // The host's permissions and times have yet to reach the copy.
    const attributes = (it = "") => it.split(" ").slice(0, isFile(it) ? 4 : 3).join(" ");
    const isInStep = pair.host === now.host && pair.copy === now.copy;
    if (isInStep && attributes(now.host) !== attributes(now.copy)) pair.host = UNSETTLED;
    return [[path, pair]];
  });
}

async function migrateAgreement(sandbox: Sandbox, spec: MirrorRecord): Promise<void> {
  const path = sandbox.slot.path(`${spec.volume}.jsonl`);
  const [head, ...rows] = rowsOf(readText(path) ?? "");
  if (!v.is(v.object({ version: v.literal(1), identity: v.optional(v.string()) }), head)) return;
  await using copy = new RemoteEnd(await copyServerArgv(sandbox, spec), spec);
  using host = new Tree(spec.source, new Filter(spec));
  const draft = `${path}.next`;
  remove(draft);
  // Against an empty agreement, all that the two sides have is a change.
  const [sides, agreement] = [new Changes(new Agreement(draft)), new Agreement(draft)];
  const inside = await copy.list("all");
  sides.take("copy", inside);
  sides.take("host", await host.list("all"));
  agreement.startAfresh(inside.identity);
  const known = [inside.identity, UNSEEN].includes(head.identity!)
    ? rows.filter(Array.isArray)
    : [];
  for (const [name, pair] of upgradeRows(known, (it) => sides.now(it))) agreement.set(name, pair);
  agreement.save();
  Deno.renameSync(draft, path);
}

/** Those of an orphan wait until its project is found again. */
export async function migrateAgreements(sandbox: Sandbox): Promise<void> {
  if (!hasMirrors(sandbox) || sandbox.record.running || !await sandbox.hasProject()) return;
  using _ = await lock(sandbox.slot.path("mirror.lock"));
  for (const spec of sandbox.read(MIRRORS)) await migrateAgreement(sandbox, spec);
}
