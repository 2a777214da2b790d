/** What a repository holds, from the report of read_state.sh. The sandbox's report is hostile. */

import type { Bytes } from "../../lib/bytes.ts";
import { Failure } from "../../lib/errors.ts";
import { type Change, isOid, parseChanges } from "../../lib/git.ts";

/** By the file that marks it in a git folder. */
export const OPERATIONS: Record<string, string> = {
  "rebase-merge": "a rebase",
  "rebase-apply": "a rebase or git am",
  MERGE_HEAD: "a merge",
  CHERRY_PICK_HEAD: "a cherry-pick",
  REVERT_HEAD: "a revert",
  sequencer: "a cherry-pick or revert",
  BISECT_LOG: "a bisection",
};

/** In the git folder, where read_state.sh looks for it. */
export const TOKEN_FILE = "sandbox-token";

/** An index, as a commit and what differs from it. So it is small, and reading it writes nothing. */
export interface Index {
  commit: string;
  staged: Change[];
}

export interface RepositoryState {
  /** By this we know the folder that we filled. */
  token: string;
  /** A ref's name or, when detached, a commit. */
  head: Bytes;
  tip?: string;
  refs: Map<Bytes, string>;
  symbolicRefs: Map<Bytes, Bytes>;
  /** The newest first. */
  stashes: { oid: string; message: Bytes }[];
  /** By branch, as "REMOTE REF". */
  upstreams: Map<Bytes, Bytes>;
  /** Absent if it is missing or cannot be read. */
  index?: Index;
  indexSum: string;
  operation?: string;
  /** A checksum of how far that has come. */
  progress?: string;
  /** What differs between HEAD and the index, conflicts too, as git lists it. */
  listing: Bytes;
  isLocked: boolean;
  /** Branches that another worktree has checked out, or that are being rebased. */
  inUse: Bytes[];
  /** Other worktrees' detached heads, a rebase's own stash, and refs whose names cannot cross. */
  unnamed: string[];
  /** Its submodules' git folders, from its own. */
  modules: Bytes[];
  /** By name, where the `.git` of each linked worktree is. */
  worktrees: Map<Bytes, Bytes>;
}

/** The checksum of nothing. */
export const NO_PROGRESS = "4294967295 0";

const MAX_NAME_BYTES = 200;

/** As git has it, and short enough to be a file's name wherever it is kept. */
export function isRefName(name: Bytes): boolean {
  return /^refs\/[^/]+\/[!-~\x80-\xff]+$/.test(name) && name.length <= 5 * MAX_NAME_BYTES &&
    !/[~^:?*[\\]|\.\.|@\{|\.$/.test(name) && !/^refs\/heads\/(HEAD$|-)/.test(name) &&
    name.split("/").every((it) => !/^$|^\.|\.lock$/.test(it) && it.length <= MAX_NAME_BYTES);
}

function readLine(state: RepositoryState, line: Bytes, settings: Map<Bytes, Bytes>): void {
  const [word = "", first = "", second = "", third = ""] = line.split(" ", 4);
  const rest = line.slice(word.length + 1);
  if (word === "ref" && isOid(first) && isRefName(second)) {
    if (third) state.symbolicRefs.set(second, third);
    else state.refs.set(second, first);
  } else if (word === "ref" && isOid(first) && second !== "refs/stash") state.unnamed.push(first);
  else if (word === "stash" || word === "newest") {
    const oid = second.split("\t")[0]!;
    const message = line.replace(/^[^\t]*\t?/, "").replace(/[^ -~\x80-\xff]/g, " ").slice(0, 1000);
    if (isOid(oid)) state.stashes[word === "stash" ? "unshift" : "push"]({ oid, message });
  } else if (word === "other") {
    const name = rest.replace(/^ref: /, "");
    (isOid(name) ? state.unnamed : state.inUse).push(name);
  } else if (word.startsWith("branch.")) settings.set(word, rest);
  else if (word === "head") state.head = rest;
  else if (word === "tip" && isOid(rest)) state.tip = rest;
  else if (word === "sum") state.indexSum = rest;
  else if (word === "token") state.token = rest;
  else if (word === "module") state.modules.push(rest);
  else if (word === "worktree") state.worktrees.set(first, rest.slice(first.length + 1));
  else if (word === "progress") state.progress = rest;
  else if (word === "locked") state.isLocked = true;
  else if (word === "operation" && Object.hasOwn(OPERATIONS, rest)) {
    state.operation = OPERATIONS[rest];
  }
}

/** What is missing, where there is no state to give. */
export type Lack = "git" | "repository" | "git repository";

export function parseState(report: Bytes): RepositoryState | Lack {
  const lack = /^lacks (git|repository|git repository)\n/.exec(report)?.[1];
  if (lack) return lack as Lack;
  const end = /^index ([\da-f]+)\n/m.exec(report);
  if (!end || !isOid(end[1]!)) throw new Failure("git's state cannot be read");
  const state: RepositoryState = {
    token: "",
    head: "",
    refs: new Map(),
    symbolicRefs: new Map(),
    stashes: [],
    upstreams: new Map(),
    indexSum: "",
    isLocked: false,
    inUse: [],
    unnamed: [],
    modules: [],
    worktrees: new Map(),
    listing: report.slice(end.index + end[0].length),
  };
  const settings = new Map<Bytes, Bytes>();
  for (const line of report.slice(0, end.index).split("\n")) readLine(state, line, settings);
  for (const [key, remote] of settings) {
    const branch = key.slice("branch.".length, -".remote".length);
    const merge = key.endsWith(".remote") && settings.get(`branch.${branch}.merge`);
    const isSound = merge && [`refs/heads/${branch}`, merge].every(isRefName) &&
      /^\S+$/.test(remote);
    if (isSound) state.upstreams.set(branch, `${remote} ${merge}`);
  }
  if (!isOid(state.head) && !(isRefName(state.head) && state.head.startsWith("refs/heads/"))) {
    throw new Failure("HEAD names neither a branch nor a commit");
  }
  const { listing } = state;
  if (/(^|\0):[\d ]+ [\da-f ]+ U\0/.test(listing)) state.operation ??= "a merge with conflicts";
  else if (!listing.endsWith("unreadable") && (state.indexSum !== "none" || !state.tip)) {
    state.index = { commit: end[1]!, staged: parseChanges(listing) };
  }
  return state;
}
