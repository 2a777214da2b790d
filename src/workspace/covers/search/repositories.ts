/**
 * Decides whose each `.git` in the shared folders is, and what lies over it. The user's get a git
 * folder of the sandbox's own. The agent's stay shared, since a mount could not be deleted.
 */

import { isAbsolute, join, resolve } from "node:path";
import {
  ancestry,
  ifReadable,
  isWithin,
  lstat,
  realPath,
  smallText,
} from "../../../../lib/files.ts";
import { randomHex } from "../../../../lib/hash.ts";
import { isSameJson } from "../../../../lib/json.ts";
import { isRepository } from "../../../git/host_repository.ts";
import { MADE_INSIDE, repositoryAt } from "../../../git/layout.ts";
import {
  belongsTo,
  findMountedRepositories,
  gitMounts,
  nestingMounts,
  topOf,
} from "../../../git/mounted_repositories.ts";
import {
  dotGitOf,
  type Listed,
  MAX_OWN_FOLDERS,
  readRepositories,
  writeRepositories,
} from "../store/repositories.ts";
import { GIT_CREDENTIAL } from "../../../host/likely_secrets.ts";
import { fileStamp, identityOf, infoOf, settled } from "../store/stamps.ts";
import { coverAt, coversOf, type CoverState } from "../store/state.ts";
import { GitTraps } from "./git_traps.ts";
import type { Noted } from "./tree_index.ts";
import type { Views } from "./views.ts";

export interface Scene {
  views: Views;
  noted: Noted;
  state: CoverState;
  /** Whether no command has run yet. */
  isFirst: boolean;
  /** Whether nothing of the agent's has run since the last look. */
  isIdle: boolean;
}

export interface Repositories {
  listed: Listed[];
  traps: GitTraps;
  /** The answer changes with these files, and when one of `dotGits` is replaced. */
  watched: string[];
  dotGits: string[];
}

const reflogOf = (it: Listed): string => join(dotGitOf(it), "logs/HEAD");

const isDirect = (folder: string): boolean => ifReadable(() => realPath(folder)) === folder;

/** `git status` opens these, even where no search enters. */
function submoduleFolders(root: string): string[] {
  return [...smallText(join(root, ".gitmodules")).matchAll(/^\s*path = (.+)$/gm)]
    .map(([, path]) => resolve(root, path!));
}

/** The shallowest first. In a folder that has a cover, the agent sees only a copy. */
function placesIn({ views, noted, state }: Scene, mounted: readonly string[]): string[] {
  const all = [...noted.worktrees, ...noted.unlisted, ...views.roots.flatMap(submoduleFolders)];
  const { askedBinds, engine } = views.sandbox.record;
  const copies = nestingMounts(askedBinds, engine).filter(({ copy }) => copy);
  const isShown = (worktree: string) =>
    views.isWritable(dotGitOf({ worktree }))
      ? !ancestry(worktree).some((it) => coverAt(state, it)?.isSealed)
      : copies.some(({ source }) => worktree !== source && isWithin(worktree, source)) &&
        infoOf(dotGitOf({ worktree }))?.isDirectory && !mounted.includes(dotGitOf({ worktree }));
  return [...new Set(all)].filter((worktree) => isShown(worktree) && isDirect(worktree));
}

/** One in a folder that cannot be entered may well be there. */
function isOutOfSight(it: Listed): boolean {
  return ifReadable(() => (lstat(dotGitOf(it)), true)) === undefined;
}

function followed(known: readonly Listed[], places: readonly string[], { views }: Scene): Listed[] {
  const free = new Map(
    places.map((worktree) => [worktree, identityOf(dotGitOf({ worktree }))]),
  );
  const stayed = known.filter((it) =>
    free.get(it.worktree) === it.identity && free.delete(it.worktree) ||
    it.cover && isOutOfSight(it)
  );
  const kept = known.flatMap((it): Listed[] => {
    const worktree = stayed.includes(it)
      ? it.worktree
      : [...free].find(([place, identity]) => identity === it.identity && free.delete(place))?.[0];
    if (worktree) return [{ ...it, worktree, isGone: undefined }];
    const wasFilled = it.cover === "own" && lstat(views.sandbox.slot.path(`git/${it.id}`));
    return wasFilled ? [{ ...it, isGone: true }] : [];
  });
  const fresh = [...free].flatMap(([worktree, identity]) =>
    identity ? [{ id: randomHex(6), worktree, identity }] : []
  );
  return [...kept, ...fresh];
}

/** A test suite's repositories are neither cloned from afar, nor have a password. */
function isUsersClone(it: Listed): boolean {
  const origin = /^[^\t]*\tclone: from (.+)/.exec(smallText(reflogOf(it)))?.[1];
  const isFromAfar = origin &&
    (isAbsolute(origin) ? !!infoOf(origin) : !origin.startsWith("file:"));
  return isFromAfar || GIT_CREDENTIAL.test(smallText(join(dotGitOf(it), "config")));
}

/**
 * The agent can have its own taken for the user's, and gains nothing by it: until the sandbox is at
 * rest, that one is searched for traps all the same.
 */
function isUsersFolder(it: Listed, { isFirst, isIdle }: Scene): boolean {
  const [stamp, before] = [settled(fileStamp(reflogOf(it))), it.stamp];
  it.stamp = stamp;
  const isWorkedIn = isIdle && !!before && stamp !== before;
  if (isFirst || isWorkedIn) return true;
  if (infoOf(join(dotGitOf(it), MADE_INSIDE))) return false;
  return isIdle ? !before || stamp !== "absent" : isUsersClone(it);
}

function coverOf(it: Listed, others: readonly Listed[], { views, state }: Scene): Listed["cover"] {
  const [dotGit, { askedBinds }] = [dotGitOf(it), views.sandbox.record];
  if (gitMounts(askedBinds).some((mount) => topOf(mount) === it.worktree)) return "top";
  // A user who mounts that very folder has made their own arrangement.
  if (!it.isUsers || askedBinds.some(({ source }) => source === dotGit)) return undefined;
  if (!ifReadable(() => isRepository({ ...it, gitDir: dotGit, common: dotGit }))) return undefined;
  // The agent can make a `.git` of a folder with a secret in it, and our git would read that.
  if (coversOf(state, "secret").some(({ path }) => isWithin(path, dotGit))) return undefined;
  const taken = others.filter(({ cover, isGone }) => cover === "own" && !isGone).length;
  // Git here refuses another owner's repository.
  return taken < MAX_OWN_FOLDERS && infoOf(dotGit)?.uid === Deno.uid() ? "own" : "read-only";
}

function judgeFolder(it: Listed, all: readonly Listed[], scene: Scene): void {
  const { isIdle, state, views } = scene;
  // No `.git` comes back from a copy.
  const isShared = views.isWritable(dotGitOf(it));
  it.isUsers ||= !isShared || isUsersFolder(it, scene) || undefined;
  if (!it.cover) {
    it.cover = coverOf(it, all, scene);
    // A process that is in there already could move `objects` away, and have any folder lent.
    const mayLend = it.cover === "own" && isShared && isIdle && !views.sandbox.record.engine.remote;
    if (mayLend) it.lentAt = Date.now();
  }
  const isInDoubt = state.covers.some(({ path, kind, doubted, hasTwins }) =>
    kind !== "aside" && isWithin(path, dotGitOf(it)) && (doubted || hasTwins)
  );
  if (it.cover && isIdle && !isInDoubt) it.isTrusted = true;
}

/** The agent can remove a worktree that it has made, so the `.git` of that one gets no guard. */
function judgePointer(it: Listed, closed: readonly string[], { isIdle }: Scene): void {
  const isNamed = () => {
    const repository = repositoryAt(it.worktree);
    return closed.some((gitDir) => isWithin(repository.gitDir, gitDir)) && belongsTo(repository);
  };
  const isAgents = ifReadable(() =>
    isNamed() && infoOf(join(repositoryAt(it.worktree).gitDir, MADE_INSIDE))
  );
  it.isUsers ||= !isAgents && (isIdle && !it.stamp || ifReadable(isNamed)) || undefined;
  it.stamp = "seen";
  if (it.isUsers && infoOf(dotGitOf(it))?.isFile) it.cover = "read-only";
  if (it.cover && isIdle) it.isTrusted = true;
}

/** The caller holds the store. */
export function surveyRepositories(scene: Scene): Repositories {
  const { views, noted } = scene;
  const { sandbox } = views;
  const mounted = findMountedRepositories(sandbox.record.askedBinds).map(({ gitDir }) => gitDir);
  const [known, places] = [readRepositories(sandbox), placesIn(scene, mounted)];
  const listed = followed(known, places, scene);
  const present = listed.filter(({ isGone }) => !isGone);
  const { folders = [], others = [] } = Object.groupBy(
    present,
    (it) => infoOf(dotGitOf(it))?.isDirectory ? "folders" : "others",
  );
  for (const it of folders) judgeFolder(it, listed, scene);
  const covered = folders.filter(({ cover }) => cover === "own").map(dotGitOf);
  for (const it of others) judgePointer(it, [...mounted, ...covered], scene);
  if (!isSameJson(known, listed)) writeRepositories(sandbox, listed);
  const traps = new GitTraps(listed, noted.gitFolders, mounted, views);
  return {
    listed: present,
    traps,
    watched: [...traps.watched, ...folders.filter(({ cover }) => !cover).map(reflogOf)],
    dotGits: places.map((worktree) => dotGitOf({ worktree })),
  };
}
