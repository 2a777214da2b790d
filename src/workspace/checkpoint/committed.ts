/** What the user has committed since a checkpoint, by the reflogs of the user's repositories. */

import { type Bytes, toText } from "../../../lib/bytes.ts";
import { harmless } from "../../../lib/errors.ts";
import { changedAt, lstat } from "../../../lib/files.ts";
import { type Change, type Entry, type Git, modeOf, oidOf } from "../../../lib/git.ts";
import { reasonOf } from "../../../lib/process.ts";
import { warn } from "../../../lib/report.ts";
import { join } from "node:path";
import { birthOf, gitDirOf } from "../../config/project/folder_mark.ts";
import { isText } from "./disk.ts";
import { isLarge } from "./large.ts";
import { byRepository, openRepository } from "./repository.ts";
import type { Viewer } from "./scan.ts";

const MAX_MOVES = 1000;

/** The agent's commits come over with the first. The second takes commits back, and makes none. */
const NOT_THE_USERS_WORK = /^(sandbox|reset): /;

/** By path, the entry that the user's last commit, merge, pull or switch gave it. */
async function entriesSince(git: Git, top: string, since: number) {
  const format = ["--date=unix", "--format=%H %P %gd %gs", "--no-show-signature"];
  const rows = await git.fields(["log", "-g", "-z", `-n${MAX_MOVES}`, ...format, "HEAD", "--"]);
  const moves = rows.map((row) => /^(\w+) (\w*)[^{]*\{(\d+)\} (.*)/s.exec(row)!);
  // A reflog has whole seconds, but its file's time tells when the last entry was made.
  const [second, isLastLater] = [
    Math.floor(since / 1000),
    changedAt(join(gitDirOf(top)!, "logs/HEAD")) > since,
  ];
  const entries = new Map<Bytes, Entry | undefined>();
  for (const [index, [, commit, parent, time, subject]] of [...moves.entries()].reverse()) {
    const isLater = +time! > second || +time! === second && index === 0 && isLastLater;
    if (!isLater || NOT_THE_USERS_WORK.test(subject!)) continue;
    const before = moves[index + 1]?.[1] ?? parent;
    if (!before) (await git.files(commit)).forEach((entry, path) => entries.set(path, entry));
    const [changes = []] = before ? await git.changes([[before, commit!]]) : [];
    for (const { path, after } of changes) entries.set(path, after);
  }
  return entries;
}

/** The committed file as git would check it out, put in the store. Nothing if the file should stay. */
async function targetOf(
  { store }: Viewer,
  git: Git,
  path: Bytes,
  entry: Entry | undefined,
  { after }: Change,
): Promise<{ before?: Entry } | undefined> {
  if (entry === after) return undefined;
  if (!entry) return {};
  const isFile = (it: Entry) => modeOf(it).startsWith("100");
  if (!isText(path) || !isFile(entry) || isLarge(after)) return undefined;
  const name = toText(path);
  // We run no filter, so what LFS or git-crypt would make of it cannot be had.
  if ((await git.fields(["check-attr", "-z", "filter", "--", name]))[2] !== "unspecified") return;
  const isSame = after && isFile(after) &&
    await git.line(["hash-object", "--", name]) === oidOf(entry);
  if (isSame) return undefined;
  const { bytes } = await git.run(["cat-file", "--filters", `--path=${name}`, oidOf(entry)]);
  const oid = await store.git.line(["hash-object", "-w", "--no-filters", "--stdin"], bytes);
  return { before: `${modeOf(entry)} ${oid}` };
}

/**
 * For each of `changes` whose path the user has committed since: the change that goes back to that
 * commit, and not to the checkpoint; or nothing, if the file is to stay as it is.
 */
export async function committedSince(
  viewer: Viewer,
  since: number,
  changes: readonly Change[],
): Promise<Map<Bytes, Change | undefined>> {
  const byPath = new Map(changes.map((it) => [it.path, it]));
  const found = new Map<Bytes, Change | undefined>();
  const read = async (top: string, paths: Map<Bytes, Bytes>) => {
    const git = await openRepository(top);
    if (!await git.resolve("HEAD")) return;
    for (const [fromTop, entry] of await entriesSince(git, top, since)) {
      const change = byPath.get(paths.get(fromTop)!);
      if (!change || entry === change.before) continue;
      const target = await targetOf(viewer, git, fromTop, entry, change)
        .catch(harmless("the file then stays"));
      found.set(change.path, target && { ...change, before: target.before });
    }
  };
  for (const { top, paths } of byRepository(viewer.host, viewer.store.root, byPath.keys())) {
    // A repository that is younger than the checkpoint may be the agent's, reflog and all.
    if (!top || birthOf(lstat(join(top, ".git"))) > since) continue;
    await read(top, paths).catch((error) =>
      // The files must come back even if the repository is wrecked.
      warn(`cannot tell what you have committed in ${top}: ${reasonOf(error)}`)
    );
  }
  return found;
}
