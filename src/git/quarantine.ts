/**
 * The host-owned repository in which the agent's objects are checked, before anything else reads
 * them. Live mode, snapshots and pushes each say what it may borrow, and how strict it is.
 */

import { describeError } from "../../lib/errors.ts";
import { makePrivateFolder, remove } from "../../lib/files.ts";
import { Git, NO_USER_CONFIG, quotedPath } from "../../lib/git.ts";
import { join } from "node:path";
import { ProgramFailed, reasonOf } from "../../lib/process.ts";

const DEFAULT_MAX_MB = 256;
/** As git's own `transfer.unpackLimit`. */
const FEW_OBJECTS = 100;

/** Slips that old histories are full of, and that harm nothing. */
const TOLERATED = `zeroPaddedFilemode badTimezone badDate zeroPaddedDate badEmail missingEmail
  missingSpaceBeforeDate missingSpaceBeforeEmail missingNameBeforeEmail`
  .split(/\s+/).map((it) => `${it}=ignore`).join(",");

/** Each makes git refuse broken objects, and names such as `.git` and `..`. */
const FSCK = {
  strict: "--strict",
  tolerant: `--strict=${TOLERATED}`,
  /** For a partial clone, whose objects may name others that are not there. */
  partial: "--fsck-objects",
};

/** By object, the type that it must have. */
export type ObjectTypes = Map<string, "commit" | "blob" | "any">;

export interface PackPolicy {
  fsck: keyof typeof FSCK;
  maxBytes: number;
  /** Each must be there, with all that it leads to. */
  wanted: ObjectTypes;
  /** Commits that are known to be whole, besides those of the quarantine's own refs. */
  known?: Iterable<string>;
}

/** The host must not have these objects. The message says why, in one line. */
export class ObjectsRefused extends Error {
  constructor(reason: string) {
    super(reason.replaceAll("\n", "; "));
  }
}

export class WrongType extends ObjectsRefused {}

/** In bytes. */
export function maxTransfer(settings: { "max-size-mb"?: number }): number {
  return (settings["max-size-mb"] ?? DEFAULT_MAX_MB) * 1024 ** 2;
}

export function overTransferLimit(maxBytes: number, what = "it holds"): string {
  return `${what} more than promotion.max-size-mb, which is ${maxBytes / 1024 ** 2}`;
}

export const objectCount = (pack: Uint8Array): number =>
  pack.length < 12 ? NaN : new DataView(pack.buffer, pack.byteOffset).getUint32(8);

/** A full disk is no fault of the objects. */
export const isDiskFull = (error: unknown): boolean =>
  /No space left on device|Disk quota exceeded/.test(describeError(error));

/** Throws unless each is there with its type. A partial clone may lack a blob. */
export async function checkTypes(git: Git, wanted: ObjectTypes, isPartial: boolean): Promise<void> {
  if (!wanted.size) return;
  const input = [...wanted.keys(), ""].join("\n");
  for (const row of (await git.line(["cat-file", "--batch-check"], input)).split("\n")) {
    const [oid = "", found] = row.split(" ");
    const type = wanted.get(oid);
    const isRight = found === "missing"
      ? isPartial && type === "blob"
      : [found, "any"].includes(type);
    if (!isRight) throw new WrongType(`${oid} is ${found === "missing" ? found : `no ${type}`}`);
  }
}

/** The one check of the agent's packs. `git` is a quarantine's. Throws `ObjectsRefused`. */
export async function checkPack(
  git: Git,
  pack: Uint8Array | undefined,
  { fsck, maxBytes, wanted, known = [] }: PackPolicy,
): Promise<void> {
  const limited = git.with({ GIT_ALLOC_LIMIT: `${maxBytes + 1024 * 1024}` });
  const tips = [...wanted].filter(([, type]) => type !== "blob").map(([oid]) => oid);
  const missing = fsck === "partial" ? ["--missing=allow-any"] : [];
  try {
    if (pack) await limited.run(["index-pack", "--stdin", FSCK[fsck]], pack);
    await checkTypes(git, wanted, fsck === "partial");
    await git.run(
      ["rev-list", "--objects", "--quiet", ...missing, "--stdin", "--not", "--all"],
      revisionList(tips, known),
    );
  } catch (error) {
    if (error instanceof ObjectsRefused || isDiskFull(error)) throw error;
    // A file that packs well passes the limit on the pack, and git's words are all that tell of it.
    const isHuge = error instanceof ProgramFailed &&
      /attempting to allocate \d+ over limit/.test(error.stderr);
    throw new ObjectsRefused(
      isHuge ? overTransferLimit(maxBytes, "a file in it has") : reasonOf(error),
    );
  }
}

/** As git reads from its input which objects are wanted, and which are not. */
export function revisionList(wanted: readonly string[], known: Iterable<string>): string {
  return [...wanted, ...[...known].map((it) => `^${it}`), ""].join("\n");
}

/** For a pack that is checked, or ours. As on a fetch, a few objects go in loose, and many as a pack. */
export async function storePack(git: Git, pack: Uint8Array, isPromised = false): Promise<void> {
  const asPack = ["index-pack", "--stdin", ...isPromised ? ["--promisor"] : []];
  const isLoose = !isPromised && objectCount(pack) < FEW_OBJECTS;
  await git.run(isLoose ? ["unpack-objects", "-q"] : asPack, pack);
}

/** `git` must be shown none of the user's config. */
export async function initBare(git: Git, objectFormat: string, path: string): Promise<void> {
  await git.run(["init", "-q", "--bare", "--template=", `--object-format=${objectFormat}`, path]);
}

export class Quarantine {
  readonly path: string;
  readonly git: Git;

  constructor(readonly folder: string) {
    this.path = join(folder, "quarantine.git");
    this.git = new Git(this.path, ["core.hooksPath=/dev/null"], {
      ...NO_USER_CONFIG,
      GIT_DIR: this.path,
    });
  }

  async create(objectFormat: string): Promise<void> {
    remove(this.path);
    makePrivateFolder(this.path);
    await initBare(this.git, objectFormat, this.path);
  }

  /** A git that reads our objects and `others`, and writes new ones to a folder that is thrown away. */
  scratch(
    others: readonly string[],
  ): { git: Git; folder: string; borrow(instead: readonly string[]): void } & Disposable {
    const folder = join(this.folder, "scratch");
    remove(folder);
    makePrivateFolder(join(folder, "info"));
    const borrow = (folders: readonly string[]) =>
      Deno.writeTextFileSync(
        join(folder, "info/alternates"),
        [join(this.path, "objects"), ...folders].map((it) => `${quotedPath(it)}\n`).join(""),
      );
    borrow(others);
    const git = this.git.with({
      GIT_OBJECT_DIRECTORY: folder,
      GIT_INDEX_FILE: join(folder, "index"),
    });
    return { git, folder, borrow, [Symbol.dispose]: () => remove(folder) };
  }
}
