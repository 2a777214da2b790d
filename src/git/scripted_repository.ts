/** A repository that is read and written by scripts, the same for the user's and for the agent's. */

import { type Bytes, fromByteString, toByteString, toText } from "../../lib/bytes.ts";
import { type Change, oidOf, type Output, quotedPath } from "../../lib/git.ts";
import { type Outcome, ProgramFailed } from "../../lib/process.ts";
import type { ScriptOptions } from "../inside/runner.ts";
import { revisionList } from "./quarantine.ts";
import { OPERATIONS, parseState, type RepositoryState } from "./repository_state.ts";
import checkoutState from "./checkout_state.sh" with { type: "text" };
import dropStash from "./drop_stash.sh" with { type: "text" };
import pack from "./pack.sh" with { type: "text" };
import readState from "./read_state.sh" with { type: "text" };
import releaseIndex from "./release_index.sh" with { type: "text" };
import setUpstream from "./set_upstream.sh" with { type: "text" };
import update from "./update.sh" with { type: "text" };

type Limits = Omit<ScriptOptions, "input">;

/** Runs shell text with `git`, `$GIT_DIR` and `$COMMON` set, and fails unless it exits with 0. */
type Shell = (
  script: string,
  args: readonly string[],
  input: Uint8Array | AsyncIterable<Uint8Array>,
  limits: Limits,
) => Promise<Outcome>;

const MAX_REPORT_BYTES = 64 * 1024 * 1024;
/** The agent can make git hang, and a command must not wait long for that. */
const READ_TIMEOUT_MS = 60_000;

/** A ref's change. Without `from` it must not exist, unless `isForced`. */
export interface RefMove {
  name: Bytes;
  from?: string;
  to?: string;
  isForced?: boolean;
}

interface RepositoryUpdate {
  refs: RefMove[];
  head?: Bytes;
  index: Change[];
  /** Of those paths, the ones that are left out of this repository's working tree. */
  absent: Bytes[];
}

/** Argument: the sandbox's id, by which we know the lock for our own. */
const LOCK_INDEX = '(set -C; echo "sandbox $1" >"$GIT_DIR/index.lock") 2>/dev/null || echo raced';

/** Git has no status of its own for a ref that is locked, or not where it was expected. */
const REF_MOVED = /cannot lock ref.*(but expected|exists|unable to resolve)/;

/** An argument cannot hold bytes that are not UTF-8, so names travel in the form of printf. */
function escaped(name: Bytes): string {
  return name.replace(/[^\w/.]/g, (it) => `\\${it.charCodeAt(0).toString(8).padStart(3, "0")}`);
}

export class ScriptedRepository {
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
    limits: Limits = {},
  ): Promise<Outcome> {
    return this.shell(
      script,
      args,
      typeof input === "string" ? fromByteString(input) : input,
      { maxBytes: MAX_REPORT_BYTES, ...limits },
    );
  }

  async read(): Promise<ReturnType<typeof parseState>> {
    const args = [this.mainGitDir, ...Object.keys(OPERATIONS)];
    const report = await this.run(checkoutState + readState, args, "", {
      timeoutMs: READ_TIMEOUT_MS,
    });
    return parseState(toByteString(report.bytes));
  }

  /** Says whether it went in. If not, the repository has changed since it was `seen`, and nothing did. */
  async update(
    seen: RepositoryState,
    { refs, head, index, absent }: RepositoryUpdate,
  ): Promise<boolean> {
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
    const input = rows.map((row) => `${row}\n`).join("");
    try {
      return (await this.run(checkoutState + update, args, input)).stdout === "";
    } catch (error) {
      if (error instanceof ProgramFailed && REF_MOVED.test(error.stderr)) return false;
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
    return (await this.run(releaseIndex, [owner])).stdout !== "";
  }

  async pushStash(oid: string, message: Bytes): Promise<void> {
    const args = [toText(message).trim() || "stash", oid];
    await this.run('git update-ref --create-reflog -m "$1" refs/stash "$2"', args);
  }

  async dropStash(position: number, oid: string, isLast: boolean): Promise<boolean> {
    return (await this.run(dropStash, [`${position}`, oid, isLast ? "last" : ""])).stdout === "";
  }

  async setUpstream(branch: Bytes, upstream: Bytes = ""): Promise<void> {
    await this.run(setUpstream, [branch, ...upstream.split(" ")].map(escaped));
  }

  /** With `isLocalOnly`, what it merely borrows is left out. */
  async pack(
    wanted: readonly string[],
    known: Iterable<string>,
    output: Output,
    isLocalOnly = false,
  ): Promise<Uint8Array> {
    const input = revisionList(wanted, known);
    return (await this.run(pack, isLocalOnly ? ["--local"] : [], input, output)).bytes;
  }
}
