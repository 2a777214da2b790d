/**
 * Finds the files that differ from the store's index, or that it lacks. Git looks through the
 * folders that the index knows, and only names the others. Those are entered here, unless they are
 * left out, so no ignore rule has a say and a nested repository is a folder like any other.
 */

import { type Bytes, toByteString } from "../../../lib/bytes.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import { remove } from "../../../lib/files.ts";
import { entriesOf, refusePipes } from "./disk.ts";
import type { Skipped } from "./record.ts";
import { hasRemadeName, type RemadePaths } from "./remade.ts";
import type { Scope } from "./scope.ts";
import type { Store } from "./store.ts";

const PATIENCE_MS = 4000;

export interface Listing {
  paths: Bytes[];
  skipped: Skipped[];
}

/** Git is slow on a cold disk, but it never returns from a pipe. A search tells which it is. */
async function ask(store: Store, settings: string[], args: string[]): Promise<Listing> {
  const call = (timeoutMs?: number) => store.inProject(settings, timeoutMs).run(args);
  const { bytes, stderr } = await call(PATIENCE_MS).catch(async (error) => {
    if (!(error instanceof Failure)) throw error;
    await refusePipes(store.root);
    return await call().catch((error) => {
      // The index may be damaged, and without this file it is made again.
      remove(store.path("scan.json"));
      throw new Failure(describeError(error));
    });
  });
  return {
    paths: toByteString(bytes).split("\0").slice(0, -1),
    skipped: [...stderr.matchAll(/could not open directory '(.*?\/)': /gs)]
      .map(([, path]) => ({ path: toByteString(path!), reason: "unreadable" })),
  };
}

export async function changedPaths(store: Store, settings: string[]): Promise<Bytes[]> {
  return (await ask(store, settings, ["diff-files", "--name-only", "-z", "--no-renames"])).paths;
}

/** A folder's path ends in a slash. */
export function unknownPaths(store: Store, settings: string[]): Promise<Listing> {
  return ask(store, settings, ["ls-files", "-oz", "--directory"]);
}

/** The files at and under `paths`. Whatever `isWanted` counts, whether or not it is remade. */
export async function filesAmong(
  root: string,
  paths: Bytes[],
  scope: Scope,
  remade: RemadePaths,
  isWanted: (path: Bytes) => boolean,
): Promise<Listing> {
  const found: Listing = { paths: [], skipped: [] };
  let [ahead, doubtful] = [[...paths], [] as Bytes[]];
  const enter = async (path: Bytes) => {
    if (!path.endsWith("/")) return void found.paths.push(path);
    const entries = await entriesOf(root, path);
    if (!entries) found.skipped.push({ path, reason: "unreadable" });
    for (const entry of entries ?? []) ahead.push(entry);
  };
  while (ahead.length) {
    for (const path of ahead) {
      if (/(^|\/)\.git\/?$/.test(path)) continue;
      if (scope.isHidden(path)) found.skipped.push({ path, reason: "hidden" });
      else if (/(^|\/)\.git\/$/i.test(path)) found.skipped.push({ path, reason: "name" });
      else if (hasRemadeName(scope, path) && !isWanted(path)) doubtful.push(path);
      else await enter(path);
    }
    ahead = [];
    await remade.sort(doubtful);
    for (const path of doubtful) {
      if (remade.found.has(path)) found.skipped.push({ path, reason: "remade" });
      else await enter(path);
    }
    doubtful = [];
  }
  return found;
}
