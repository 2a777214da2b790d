/** One of the two repositories. The same scripts read and write both, each run on its own side. */

import { type Bytes, fromByteString, toByteString, toText } from "../../../../lib/bytes.ts";
import { type Change, oidOf, type Output, quotedPath } from "../../../../lib/git.ts";
import type { Outcome } from "../../../../lib/process.ts";
import type { Runner } from "../../../inside/runner.ts";
import { LOOK, READ } from "./report.ts";
import { parseState, type RepositoryState } from "./state.ts";

/** Runs shell text with `git`, `$GIT_DIR` and `$COMMON` set, and fails unless it exits with 0. */
export type Shell = (
  script: string,
  args: readonly string[],
  input: Uint8Array | AsyncIterable<Uint8Array>,
  output: Output & { maxBytes: number },
) => Promise<Outcome>;

const MAX_REPORT_BYTES = 64 * 1024 * 1024;
const TIMEOUT_MS = 600_000;
/** The agent can make git hang, and a command must not wait long for that. */
const READ_TIMEOUT_MS = 60_000;

const INSIDE =
  `set -e; export GIT_DIR="$1" GIT_WORK_TREE=/ COMMON="$1" LC_ALL=C GIT_NO_REPLACE_OBJECTS=1; shift
export GIT_OPTIONAL_LOCKS=0 GIT_ALLOW_PROTOCOL= GIT_NO_LAZY_FETCH=1; cd /
git() { command git -c core.hooksPath=/dev/null -c core.fsmonitor=false -c core.splitIndex=false \\
  -c sparse.expectFilesOutsideOfPatterns=true "$@"; }`;

export function shellInside(runner: Runner, gitDir: string): Shell {
  return (script, args, input, output) =>
    runner.run(`${INSIDE}\n${script}`, [gitDir, ...args], {
      input,
      ...output,
      timeoutMs: script === READ ? READ_TIMEOUT_MS : TIMEOUT_MS,
    });
}

/** A ref's change. Without `from` it must not exist, unless `isForced`. */
export interface RefMove {
  name: Bytes;
  from?: string;
  to?: string;
  isForced?: boolean;
}

export interface Update {
  refs: RefMove[];
  head?: Bytes;
  index: Change[];
  /** Of those paths, the ones that are left out of this side's working tree. */
  absent: Bytes[];
}

/**
 * Arguments: HEAD and the index's checksum as they were read, the new HEAD, the working tree, and
 * whether we hold the lock already.
 * With those, all happens under git's own lock on the index, which is held only while the prepared
 * parts go in.
 */
const UPDATE = String.raw`work=$GIT_DIR/sandbox-$$ lock=
trap 'rm -f "$work.in" "$work.index" "$work.index.lock" ${"$"}{lock:+"$lock"}' EXIT
cat >"$work.in"
part() { sed -n "s/^$1 //p" "$work.in"; }
raced() { echo raced; exit; }
if grep -q '^i ' "$work.in"; then
  [ "$2" = none ] || cp -p "$GIT_DIR/index" "$work.index"
  [ "$2" = none ] || [ "$(cksum <"$work.index")" = "$2" ] || raced
  (export GIT_INDEX_FILE="$work.index"
    part i | git -c core.protectHFS=true -c core.protectNTFS=true update-index --index-info
    ! grep -q '^a ' "$work.in" || part a | git update-index --skip-worktree --stdin || :
    [ -z "$4" ] || (cd "$4" && GIT_WORK_TREE=$4 timeout 30 git -c core.fsmonitor=false \
      -c core.hooksPath=/dev/null update-index -q --ignore-submodules --refresh) >/dev/null 2>&1 || :)
fi
if [ -n "$1" ]; then
  if [ -z "$5" ]; then
    (set -C; : >"$GIT_DIR/index.lock") 2>/dev/null || raced
    lock=$GIT_DIR/index.lock
  fi
  ${LOOK}
  [ "$head" = "$(printf "$1")" ] && [ "$sum" = "$2" ] || raced
fi
# A name is freed before another can be made in its place.
for turn in first next; do
  ! grep -q "^$turn " "$work.in" || part $turn | git update-ref -m "sandbox: from the other side" --stdin
done
case $3 in
  "") ;;
  refs*) git symbolic-ref -m "sandbox: from the other side" HEAD "$(printf "$3")" ;;
  *) git update-ref -m "sandbox: from the other side" --no-deref HEAD "$3" ;;
esac
[ ! -e "$work.index" ] || mv -f "$work.index" "$GIT_DIR/index"`;

/** Argument: the sandbox's id, by which we know the lock for our own. */
const LOCK_INDEX = '(set -C; echo "sandbox $1" >"$GIT_DIR/index.lock") 2>/dev/null || echo raced';
export const RELEASE_INDEX = `! grep -qsx "sandbox $1" "$GIT_DIR/index.lock" ||
  { rm -f "$GIT_DIR/index.lock"; echo released; }`;

/** Arguments: the position and the commit of the entry to drop, and whether it is the last. */
const DROP_STASH =
  `[ "$(git rev-parse -q --verify "refs/stash@{$1}")" = "$2" ] || { echo raced; exit; }
if [ -n "$3" ]; then git update-ref -d refs/stash "$2"; else git reflog delete --updateref --rewrite "refs/stash@{$1}"; fi`;

const SET_UPSTREAM = `branch=branch.$(printf "$1")
if [ -n "$2" ]; then
  git config --file "$COMMON/config" --replace-all "$branch.remote" "$(printf "$2")"
  git config --file "$COMMON/config" --replace-all "$branch.merge" "$(printf "$3")"
else
  for key in remote merge; do git config --file "$COMMON/config" --unset-all "$branch.$key" || [ $? = 5 ]; done
fi`;

/**
 * Input: the objects that are wanted, and with a caret those that the other side has. A line that
 * names no object makes the second git fail where the first has.
 */
const PACK =
  `{ git rev-list --objects --ignore-missing --missing=allow-any --stdin || echo failed; } |
  git pack-objects --stdout --quiet --delta-base-offset "$@"`;

/** An argument cannot hold bytes that are not UTF-8, so names travel in the form of printf. */
function escaped(name: Bytes): string {
  return name.replace(/[^\w/.]/g, (it) => `\\${it.charCodeAt(0).toString(8).padStart(3, "0")}`);
}

export class RepositoryEnd {
  #holdsLock = false;

  constructor(
    readonly shell: Shell,
    /** For a linked worktree, the main one's git folder. */
    readonly mainGitDir = "",
    /** Given inside, so that new entries get their files' times. Else `reset --hard` rewrites them. */
    readonly worktree = "",
  ) {}

  run(
    script: string,
    args: readonly string[] = [],
    input: Bytes | Uint8Array | AsyncIterable<Uint8Array> = "",
    output: Output = {},
  ): Promise<Outcome> {
    return this.shell(
      script,
      args,
      typeof input === "string" ? fromByteString(input) : input,
      { maxBytes: MAX_REPORT_BYTES, ...output },
    );
  }

  async read(): Promise<ReturnType<typeof parseState>> {
    return parseState(toByteString((await this.run(READ, [this.mainGitDir])).bytes));
  }

  /** Says whether it went in. If not, this side has changed since it was `seen`, and nothing did. */
  async update(seen: RepositoryState, { refs, head, index, absent }: Update): Promise<boolean> {
    if (!refs.length && !head && !index.length) return true;
    const refLine = ({ name, from, to, isForced }: RefMove) => {
      const turn = isForced || !to ? "first" : "next";
      const verb = to ? from || isForced ? "update" : "create" : "delete";
      return `${turn} option no-deref\n${turn} ${[verb, name, to, from].filter(Boolean).join(" ")}`;
    };
    // Removals come first, since a file may take the place of a folder.
    const entries = [...index.filter((it) => !it.after), ...index.filter((it) => it.after)];
    const rows = [
      ...refs.map(refLine),
      ...entries.map(({ path, before, after }) =>
        `i ${after ?? `0 ${oidOf(before!)}`}\t${quotedPath(path)}`
      ),
      ...absent.map((path) => `a ${quotedPath(path)}`),
    ];
    const isCheckout = head || index.length || refs.some(({ name }) => name === seen.head);
    const args = [
      isCheckout ? escaped(seen.head) : "",
      seen.indexSum,
      escaped(head ?? ""),
      this.worktree,
      this.#holdsLock ? "held" : "",
    ];
    try {
      return (await this.run(UPDATE, args, rows.map((row) => `${row}\n`).join(""))).stdout === "";
    } catch (error) {
      if (/cannot lock ref.*(but expected|exists|unable to resolve)/.test(`${error}`)) return false;
      throw error;
    }
  }

  /** If git has the lock just now we go without, and `update` finds that out. */
  async lockIndex(owner: string): Promise<AsyncDisposable> {
    this.#holdsLock = (await this.run(LOCK_INDEX, [owner])).stdout === "";
    return { [Symbol.asyncDispose]: async () => void await this.releaseIndex(owner) };
  }

  /** Says whether `owner` had the lock. */
  async releaseIndex(owner: string): Promise<boolean> {
    this.#holdsLock = false;
    return (await this.run(RELEASE_INDEX, [owner])).stdout !== "";
  }

  async pushStash(oid: string, message: Bytes): Promise<void> {
    const args = [toText(message).trim() || "stash", oid];
    await this.run('git update-ref --create-reflog -m "$1" refs/stash "$2"', args);
  }

  async dropStash(position: number, oid: string, isLast: boolean): Promise<boolean> {
    return (await this.run(DROP_STASH, [`${position}`, oid, isLast ? "last" : ""])).stdout === "";
  }

  async setUpstream(branch: Bytes, upstream: Bytes = ""): Promise<void> {
    await this.run(SET_UPSTREAM, [branch, ...upstream.split(" ")].map(escaped));
  }

  /** With `isLocalOnly`, what this side merely borrows is left out. */
  async pack(
    wanted: readonly string[],
    known: Iterable<string>,
    output: Output,
    isLocalOnly = false,
  ): Promise<Uint8Array> {
    const input = [...wanted, ...[...known].map((it) => `^${it}`), ""].join("\n");
    return (await this.run(PACK, isLocalOnly ? ["--local"] : [], input, output)).bytes;
  }
}
