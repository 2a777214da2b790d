/** Git plumbing. Paths and messages are byte strings, since git's need not be UTF-8. */

import { type Bytes, fromByteString, toByteString } from "./bytes.ts";
import { attempt, type Outcome, run, type RunOptions } from "./process.ts";
import { shellQuote } from "./text.ts";

/** A tree entry as "MODE OID". A path that is absent has none. */
export type Entry = string;

export const modeOf = (entry: Entry): string => entry.slice(0, 6);
export const oidOf = (entry: Entry): string => entry.slice(7);
export const GITLINK = "160000";
export const LINK = "120000";

export interface Change {
  path: Bytes;
  before?: Entry;
  after?: Entry;
}

export function isOid(text: string): boolean {
  return /^([\da-f]{40}|[\da-f]{64})$/.test(text);
}

/** From what one of git's diff commands prints with `-z --no-renames`. */
export function parseChanges(listing: Bytes): Change[] {
  const fields = listing.split("\0");
  const entry = (mode?: string, oid?: string) => mode === "000000" ? undefined : `${mode} ${oid}`;
  return Array.from({ length: fields.length >> 1 }, (_, index) => {
    const [, oldMode, newMode, oldOid = "", newOid = ""] =
      /^:(\d{6}) (\d{6}) (\w+) (\w+) [A-Z]$/.exec(fields[2 * index]!) ?? [];
    if (!isOid(oldOid) || !isOid(newOid)) throw new Error("git listed a change in an unknown form");
    const path = fields[2 * index + 1]!;
    return { path, before: entry(oldMode, oldOid), after: entry(newMode, newOid) };
  });
}

export function foldersAbove(path: Bytes): Bytes[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

/** The same for any two names that a filesystem may take for one, as a Mac's does. */
export function foldedPath(path: string): string {
  if (!/[^ -~]/.test(path)) return path.toLowerCase();
  return path.replace(/\p{Cf}/gu, "").toLowerCase().toUpperCase().toLowerCase().normalize();
}

/** As git reads a path from a line of a list, where it could otherwise hold no line break. */
export function quotedPath(path: string): string {
  return `"${path.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

/** Keeps the user's and the system's config out. */
export const NO_USER_CONFIG = { GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1" };

const MAX_OUTPUT_BYTES = 256 * 1024 * 1024;
const TIMEOUT_MS = 600_000;

type Input = Bytes | Uint8Array | AsyncIterable<Uint8Array>;

export type Output = Pick<RunOptions, "maxBytes" | "onOutput">;

/** Our environment, less what would point git at another repository when we run from a hook. */
function baseEnvironment(): Record<string, string> {
  const kept = Object.entries(Deno.env.toObject())
    .filter(([name]) => !/^GIT_(?!CONFIG_(GLOBAL|SYSTEM|NOSYSTEM)$|EXEC_PATH$)/.test(name));
  const fixed = { LC_ALL: "C", GIT_NO_REPLACE_OBJECTS: "1", GIT_OPTIONAL_LOCKS: "0" };
  // A partial clone would fetch what it lacks, by the user's transport and with their credentials.
  return { ...Object.fromEntries(kept), ...fixed, GIT_ALLOW_PROTOCOL: "", GIT_NO_LAZY_FETCH: "1" };
}

export class Git {
  constructor(
    readonly folder: string,
    readonly settings: readonly string[] = [],
    readonly env: Record<string, string> = {},
    readonly timeoutMs = TIMEOUT_MS,
    /** Sets something up for the length of each call, and gives the variables that lead git to it. */
    readonly during?: () => { env: Record<string, string> } & Disposable,
  ) {}

  with(env: Record<string, string>): Git {
    const { folder, settings, timeoutMs, during } = this;
    return new Git(folder, settings, { ...this.env, ...env }, timeoutMs, during);
  }

  #argv(args: readonly string[]): string[] {
    return ["git", "-C", this.folder, ...this.settings.flatMap((it) => ["-c", it]), ...args];
  }

  async #call(
    runner: typeof run,
    argv: readonly string[],
    input?: Input,
    { maxBytes = MAX_OUTPUT_BYTES, onOutput }: Output = {},
  ): Promise<Outcome> {
    using scope = this.during?.();
    return await runner(argv, {
      input: typeof input === "string" ? fromByteString(input) : input,
      env: { ...baseEnvironment(), ...scope?.env, ...this.env },
      clearEnv: true,
      maxBytes,
      onOutput,
      timeoutMs: this.timeoutMs,
    });
  }

  run(args: readonly string[], input?: Input, maxBytes?: number): Promise<Outcome> {
    return this.#call(run, this.#argv(args), input, { maxBytes });
  }

  /** Runs shell text of ours, in which `git` is this one. */
  script(
    text: string,
    args: readonly string[],
    input?: Input,
    output?: Output,
  ): Promise<Outcome> {
    const git = `git() { command ${this.#argv([]).map(shellQuote).join(" ")} "$@"; }`;
    return this.#call(run, ["/bin/sh", "-ec", `${git}\n${text}`, "sh", ...args], input, output);
  }

  attempt(args: readonly string[], input?: Input): Promise<Outcome> {
    return this.#call(attempt, this.#argv(args), input);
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

  /** The changes between each pair of commits, from one process. Without `from`, all of `to` is new. */
  async changes(
    pairs: readonly (readonly [from: string | undefined, to: string])[],
  ): Promise<Change[][]> {
    const rooted = pairs.filter(([from]) => from);
    const lists = rooted.length ? await this.#changesFrom(rooted) : [];
    const all: Change[][] = [];
    let next = 0;
    for (const [from, to] of pairs) {
      all.push(
        from ? lists[next++]! : [...await this.files(to)].map(([path, after]) => ({ path, after })),
      );
    }
    return all;
  }

  async #changesFrom(pairs: readonly (readonly (string | undefined)[])[]): Promise<Change[][]> {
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
      if (!fields[index]!.startsWith(":")) lists.push([]);
      else lists.at(-1)!.push(...parseChanges(`${fields[index]}\0${fields[++index]}\0`));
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
