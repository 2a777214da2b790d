/** What git's index says of a few files. */

import { createHash } from "node:crypto";
import { relative } from "node:path";
import { toText } from "../../../../lib/bytes.ts";
import { harmless } from "../../../../lib/errors.ts";
import { Git } from "../../../../lib/git.ts";
import { wayOutOf } from "../../../git/host_repository.ts";
import { openInert } from "../../../git/inert.ts";
import { repositoryAt } from "../../../git/layout.ts";

/** The repository may be the agent's, and no cover is looked after while we wait. */
const TIMEOUT_MS = 3000;

export interface Indexed {
  /** By path from the top of the repository, the ids of its versions. */
  blobs: Map<string, string[]>;
  /** Those that git is told to ignore or to take for unchanged, though it tracks them. */
  overlooked: Set<string>;
}

/** `names` may be folders. A repository that cannot be read tracks nothing. */
export async function readIndex(worktree: string, names: readonly string[]): Promise<Indexed> {
  const found: Indexed = { blobs: new Map(), overlooked: new Set() };
  const ask = async () => {
    const { git } = await openInert(worktree, new Git(worktree, [], {}, TIMEOUT_MS));
    const list = (...options: string[]) =>
      git.fields(["--literal-pathspecs", "ls-files", "-z", ...options, "--", ...names]);
    return await Promise.all([list("--stage", "-v"), list("-ci", "--exclude-standard")]);
  };
  const [rows = [], ignored = []] = await ask().catch(harmless("it tracks nothing")) ?? [];
  for (const row of rows) {
    const [tag, , oid] = row.split(" ");
    const name = toText(row.slice(row.indexOf("\t") + 1));
    found.blobs.set(name, [...found.blobs.get(name) ?? [], oid!]);
    if (tag !== "H" && tag !== "M") found.overlooked.add(name);
  }
  for (const name of ignored) found.overlooked.add(toText(name));
  return found;
}

const blobId = (format: string, data: Uint8Array): string =>
  createHash(format).update(`blob ${data.length}\0`).update(data).digest("hex");

/** Those of `contents` that are among a repository's own objects, where the agent can read them. */
export async function storedAmong(
  worktree: string,
  contents: readonly Uint8Array[],
): Promise<Set<Uint8Array>> {
  const ask = async () => {
    if (!contents.length || wayOutOf(repositoryAt(worktree))) return [];
    const { git, objectFormat } = await openInert(worktree, new Git(worktree, [], {}, TIMEOUT_MS));
    const oids = contents.map((data) => `${blobId(objectFormat, data)}\n`).join("");
    return (await git.line(["cat-file", "--batch-check=%(objecttype)"], oids)).split("\n");
  };
  const types = await ask().catch(harmless("it holds nothing")) ?? [];
  return new Set(contents.filter((_, at) => types[at] === "blob"));
}

/** Whether git would store these bytes as one of `oids`, with or without carriage returns. */
export function isStoredAs(data: Uint8Array, oids: readonly string[] = []): boolean {
  const plain = data.filter((byte, at) => byte !== 13 || data[at + 1] !== 10);
  return oids.some((oid) =>
    [data, plain].some((it) => blobId(oid.length === 40 ? "sha1" : "sha256", it) === oid)
  );
}

export const namesIn = (worktree: string, paths: readonly string[]): string[] =>
  paths.map((path) => relative(worktree, path));
