/** What this machine remembers of clusters. */

import { list, lstat, remove } from "../../../lib/files.ts";
import { randomHex, sha256 } from "../../../lib/hash.ts";
import { lock } from "../../../lib/lock.ts";
import { join } from "node:path";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import type { Host } from "../../host/user.ts";
import type { ImageInfo } from "../engine.ts";
import type { EngineFacts } from "../facts.ts";

const format = (key: string): StoredFormat => ({
  version: 1,
  required: [key],
  remedy: "Remove it.",
});

const pathOf = (host: Host, ...parts: string[]): string =>
  join(host.stateDir, "clusters", ...parts);

const fileFor = async (key: unknown): Promise<string> =>
  `${(await sha256(JSON.stringify(key))).slice(0, 24)}.json`;

/** What can be found out again counts as missing when it is damaged. */
function readIfWhole<T>(path: string, key: string): T | undefined {
  try {
    return readStored<T>(path, format(key));
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
  }
}

export async function installationOf(host: Host): Promise<string> {
  const path = pathOf(host, "installation.json");
  const read = () => readStored<{ id: string }>(path, format("id"))?.id;
  if (lstat(path)) return read()!;
  using _ = await lock(pathOf(host, "lock"));
  if (!read()) writeStored(path, format("id"), { id: randomHex(4) });
  return read()!;
}

/** Those that may hold something of ours, so that `clean` looks there even with no record left. */
export function usedClusters(host: Host): EngineFacts[] {
  return list(pathOf(host, "used")).flatMap((name) =>
    readIfWhole<{ facts: EngineFacts }>(pathOf(host, "used", name), "facts")?.facts ?? []
  );
}

export async function noteUse(host: Host, facts: EngineFacts, isUsed: boolean): Promise<void> {
  const path = pathOf(host, "used", await fileFor(facts.endpoint));
  if (isUsed) writeStored(path, format("facts"), { facts });
  else remove(path);
}

export interface Pushed extends ImageInfo {
  /** By its digest, so that nobody who can write to the registry can swap it. */
  pullable: string;
}

const pushedPath = async (host: Host, registry: string | undefined, reference: string) =>
  pathOf(host, "images", await fileFor([registry, reference]));

export async function readPushed(
  host: Host,
  registry: string | undefined,
  reference: string,
): Promise<Pushed | undefined> {
  return readIfWhole<Pushed>(await pushedPath(host, registry, reference), "pullable");
}

export async function notePushed(
  host: Host,
  registry: string | undefined,
  reference: string,
  pushed: Pushed | undefined,
): Promise<void> {
  const path = await pushedPath(host, registry, reference);
  if (pushed) writeStored(path, format("pullable"), pushed);
  else remove(path);
}
