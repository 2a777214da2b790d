/** Git plumbing. Paths and messages are byte strings, since git's need not be UTF-8. */

import { type Bytes, fromByteString, toByteString } from "./bytes.ts";
import { attempt, type Outcome, run } from "./process.ts";

/** A tree entry as "MODE OID". A path that is absent has none. */
export type Entry = string;

export const modeOf = (entry: Entry): string => entry.slice(0, 6);
export const oidOf = (entry: Entry): string => entry.slice(7);
export const GITLINK = "160000";

export interface Change {
  path: Bytes;
  before?: Entry;
  after?: Entry;
}

export function foldersAbove(path: Bytes): Bytes[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

const MAX_OUTPUT_BYTES = 256 * 1024 * 1024;
const TIMEOUT_MS = 600_000;

type Input = Bytes | Uint8Array;

/** Our environment, less what would point git at another repository when we run from a hook. */
function baseEnvironment(): Record<string, string> {
  const kept = Object.entries(Deno.env.toObject())
    .filter(([name]) => !/^GIT_(?!CONFIG_(GLOBAL|SYSTEM|NOSYSTEM)$|EXEC_PATH$)/.test(name));
  const fixed = { LC_ALL: "C", GIT_NO_REPLACE_OBJECTS: "1", GIT_OPTIONAL_LOCKS: "0" };
  return { ...Object.fromEntries(kept), ...fixed };
}

export class Git {
  constructor(
    readonly folder: string,
    readonly settings: readonly string[] = [],
    readonly env: Record<string, string> = {},
    readonly timeoutMs = TIMEOUT_MS,
  ) {}

  with(env: Record<string, string>): Git {
    return new Git(this.folder, this.settings, { ...this.env, ...env }, this.timeoutMs);
  }

  #call(
    runner: typeof run,
    args: readonly string[],
    input?: Input,
    maxBytes = MAX_OUTPUT_BYTES,
  ): Promise<Outcome> {
    const argv = ["git", "-C", this.folder, ...this.settings.flatMap((it) => ["-c", it]), ...args];
    return runner(argv, {
      input: typeof input === "string" ? fromByteString(input) : input,
      env: { ...baseEnvironment(), ...this.env },
      clearEnv: true,
      maxBytes,
      timeoutMs: this.timeoutMs,
    });
  }

  run(args: readonly string[], input?: Input, maxBytes?: number): Promise<Outcome> {
    return this.#call(run, args, input, maxBytes);
  }

  attempt(args: readonly string[], input?: Input): Promise<Outcome> {
    return this.#call(attempt, args, input);
  }

  async line(args: readonly string[], input?: Input): Promise<string> {
    return (await this.run(args, input)).stdout.replace(/\n$/, "");
  }

  /** For a question to which git says "no" with status 1. Any other failure is still one. */
  async ask(args: readonly string[]): Promise<string | undefined> {
    const { code, stdout } = await this.attempt(args);
    return code === 0 ? stdout.replace(/\n$/, "") : code === 1 ? undefined : this.line(args);
  }

  /** The NUL-separated fields of the output. */
  async fields(args: readonly string[], input?: Input): Promise<Bytes[]> {
    return toByteString((await this.run(args, input)).bytes).split("\0").slice(0, -1);
  }

  resolve(name: string): Promise<string | undefined> {
    return this.ask(["rev-parse", "--quiet", "--verify", name]);
  }

  async isAncestor(older: string, newer: string): Promise<boolean> {
    return await this.ask(["merge-base", "--is-ancestor", older, newer]) !== undefined;
  }

  async files(commit: string | undefined): Promise<Map<Bytes, Entry>> {
    const rows = commit ? await this.fields(["ls-tree", "-r", "-z", commit]) : [];
    return new Map(rows.map((row) => {
      const tab = row.indexOf("\t");
      return [row.slice(tab + 1), `${modeOf(row)}${row.slice(row.lastIndexOf(" ", tab), tab)}`];
    }));
  }

  /** The changes between each pair of commits, from one process. */
  async changes(pairs: readonly (readonly [from: string, to: string])[]): Promise<Change[][]> {
    const args = [
      "diff-tree",
      "--stdin",
      "--always",
      "-r",
      "-z",
      "--no-renames",
      "--ignore-submodules=none",
    ];
    const fields = await this.fields(args, pairs.map(([from, to]) => `${to} ${from}\n`).join(""));
    const lists: Change[][] = [];
    for (let index = 0; index < fields.length; index++) {
      if (!fields[index]!.startsWith(":")) {
        lists.push([]);
        continue;
      }
      const [oldMode, newMode, oldOid, newOid] = fields[index]!.slice(1).split(" ");
      const entry = (mode?: string, oid?: string) =>
        mode === "000000" ? undefined : `${mode} ${oid}`;
      lists.at(-1)!.push({
        path: fields[++index]!,
        before: entry(oldMode, oldOid),
        after: entry(newMode, newOid),
      });
    }
    if (lists.length !== pairs.length) throw new Error("git diff-tree left out a commit");
    return lists;
  }

  /** Sets each path in the index to its `after`, without touching any file. */
  async stage(changes: readonly Change[]): Promise<void> {
    const row = ({ path, before, after }: Change) => `${after ?? `0 ${oidOf(before!)}`}\t${path}\0`;
    await this.run(["update-index", "-z", "--index-info"], changes.map(row).join(""));
  }

  async pack(tip: string, known: readonly string[]): Promise<Uint8Array> {
    const args = [
      "pack-objects",
      "--revs",
      "--stdout",
      "--quiet",
      "--delta-base-offset",
      "--window=0",
    ];
    return (await this.run(args, [tip, ...known.map((it) => `^${it}`), ""].join("\n"), Infinity))
      .bytes;
  }
}
