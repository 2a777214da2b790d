/** Which project a folder is. The index leads from a folder's mark to all that is stored for it. */

import { Failure } from "../../../lib/errors.ts";
import { list, lstat, remove } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { dirname, join } from "node:path";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import type { Host } from "../../host/user.ts";
import { type FolderMark, markOf } from "./folder_mark.ts";
import * as v from "valibot";

export interface ProjectIdentity {
  root: string;
  mark: FolderMark;
  /** Stands for the project for good. Its key and its sandboxes' ids are hashes of this. */
  anchor: string;
  /** Names the project in file names. */
  key: string;
  /** Unsettled, it has moved or has just been recognised, and its sandboxes have yet to learn of it. */
  standing: "new" | "unsettled" | "settled";
  /** For a worktree of `--worktree`, with its name and its top: the project whose config it has. */
  origin?: ProjectIdentity & { worktree: string; top: string };
}

const ENTRY = v.object({
  anchor: v.string(),
  root: v.string(),
  repository: v.optional(v.string()),
  isSettled: v.boolean(),
});

type Entry = v.InferOutput<typeof ENTRY>;

const FORMAT: StoredFormat<Entry> = { version: 1, shape: ENTRY, remedy: "Remove it." };

type AnchorFinder = (host: Host, root: string) => Promise<string[]>;

let unindexedAnchors: AnchorFinder | undefined;

/** `finder` gives the anchors under which something is stored for a folder that the index lacks. */
export function findUnindexedWith(finder: AnchorFinder): void {
  unindexedAnchors = finder;
}

const indexOf = (host: Host): string => join(host.stateDir, "projects");
const pathOf = (host: Host, { mark, key }: ProjectIdentity): string =>
  join(indexOf(host), mark.folder, `${key}.json`);

export async function projectKey(anchor: string): Promise<string> {
  return (await sha256(anchor)).slice(0, 24);
}

/** A damaged entry leads nowhere, which gives nobody anything. */
function readEntry(path: string): Entry | undefined {
  try {
    return readStored(path, FORMAT);
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
  }
}

function filesOf(host: Host, key: string): string[] {
  return list(indexOf(host)).map((mark) => join(indexOf(host), mark, `${key}.json`))
    .filter((path) => lstat(path) && readEntry(path));
}

function entriesIn(folder: string): Entry[] {
  return list(folder).filter((name) => name.endsWith(".json"))
    .flatMap((name) => readEntry(join(folder, name)) ?? []);
}

function findEntry(host: Host, root: string, mark: FolderMark): Entry | undefined {
  const entries = entriesIn(join(indexOf(host), mark.folder));
  const isSame = ({ repository }: Entry) => !!repository && repository === mark.repository;
  const fitting = [
    ...entries.filter(isSame),
    ...entries.filter(({ repository }) => !repository || !mark.repository),
  ];
  // A filesystem's snapshot has the marks of its original, so a project has moved only if it left.
  return fitting.find((it) => it.root === root) ??
    fitting.find((it) => (mark.hasBirth || isSame(it)) && markOf(it.root)?.folder !== mark.folder);
}

export async function identify(host: Host, root: string): Promise<ProjectIdentity> {
  const mark = markOf(root);
  if (!mark) throw new Failure(`${root} is gone, or cannot be read`);
  const as = async (anchor: string, standing: ProjectIdentity["standing"]) => (
    { root, mark, anchor, key: await projectKey(anchor), standing }
  );
  const entry = findEntry(host, root, mark);
  if (entry) {
    return as(entry.anchor, entry.isSettled && entry.root === root ? "settled" : "unsettled");
  }

  const isFree = async (anchor: string) => !filesOf(host, await projectKey(anchor)).length;
  for (const anchor of await unindexedAnchors?.(host, root) ?? []) {
    if (await isFree(anchor)) return as(anchor, "unsettled");
  }
  let anchor = `${mark.folder}:${mark.repository ?? ""}:${root}`;
  while (!await isFree(anchor)) anchor = `+${anchor}`;
  // If another command has entered it meanwhile, that is why the first anchor was taken.
  return findEntry(host, root, mark) ? identify(host, root) : as(anchor, "new");
}

/** Whether the folder at `root` is the project with this anchor. */
export async function isProjectAt(host: Host, root: string, anchor: string): Promise<boolean> {
  return !!markOf(root) && (await identify(host, root)).anchor === anchor;
}

/**
 * Enters a project in the index, as must be done before anything is stored for it. A repository that
 * it gains later is entered only by `changes`: an agent may have made it, and could make another.
 */
export function remember(host: Host, project: ProjectIdentity, changes: Partial<Entry> = {}): void {
  const { anchor, root, standing, mark: { repository } } = project;
  const stored = readEntry(pathOf(host, project));
  const entry = {
    ...stored ?? { anchor, root, repository, isSettled: standing === "new" },
    ...changes,
  };
  if (!stored || Object.keys(changes).length) writeStored(pathOf(host, project), FORMAT, entry);
}

export function forget(host: Host, key: string): void {
  for (const path of filesOf(host, key)) {
    remove(list(dirname(path)).length > 1 ? path : dirname(path));
  }
}

/** Where each project was last seen, by its anchor. */
export function lastRoots(host: Host): Map<string, string> {
  const folders = list(indexOf(host)).map((mark) => join(indexOf(host), mark));
  return new Map(folders.flatMap(entriesIn).map(({ anchor, root }) => [anchor, root]));
}

/** A copy of `value` in which each path at or under `from`, alone or in a sentence, is under `to`. */
export function relocated<T>(value: T, from: string, to: string): T {
  const paths = new RegExp(`(?<=^| )${RegExp.escape(from)}(?=$|/|, | \\()`, "g");
  const move = (_: string, it: unknown) =>
    typeof it === "string" ? it.replace(paths, () => to) : it;
  return value === undefined ? value : JSON.parse(JSON.stringify(value), move);
}
