/** What this machine remembers of clusters. */

import * as v from "valibot";
import { list, lstat, remove } from "../../../lib/files.ts";
import { randomHex, sha256 } from "../../../lib/hash.ts";
import { lock } from "../../../lib/lock.ts";
import { join } from "node:path";
import { DamagedFile, readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import { currentHost, type Host } from "../../host/user.ts";
import { type Cluster, ENGINE_FACTS, type EngineFacts } from "../facts.ts";

const PUSHED_IMAGE = v.object({
  id: v.string(),
  tags: v.array(v.string()),
  architecture: v.string(),
  labels: v.record(v.string(), v.string()),
  env: v.array(v.string()),
  user: v.string(),
  /** By its digest, so that nobody who can write to the registry can swap it. */
  pullable: v.string(),
});
export type PushedImage = v.InferOutput<typeof PUSHED_IMAGE>;

const format = <T>(shape: v.GenericSchema<T>) => ({ version: 1, shape, remedy: "Remove it." });
const INSTALLATION = format(v.object({ id: v.string() }));
const USED = format(v.object({ facts: ENGINE_FACTS }));
const PUSHED = format(PUSHED_IMAGE);

const pathOf = (host: Host, ...parts: string[]): string =>
  join(host.stateDir, "clusters", ...parts);

const fileFor = async (folder: string, key: unknown): Promise<string> =>
  pathOf(currentHost(), folder, `${(await sha256(JSON.stringify(key))).slice(0, 24)}.json`);

/** What can be found out again counts as missing when it is damaged. */
function readIfWhole<T>(path: string, format: StoredFormat<T>): T | undefined {
  try {
    return readStored<T>(path, format);
  } catch (error) {
    if (!(error instanceof DamagedFile)) throw error;
  }
}

export async function installationOf(host: Host): Promise<string> {
  const path = pathOf(host, "installation.json");
  const read = () => readStored(path, INSTALLATION)?.id;
  if (lstat(path)) return read()!;
  using _ = await lock(pathOf(host, "lock"));
  if (!read()) writeStored(path, INSTALLATION, { id: randomHex(4) });
  return read()!;
}

/** Those that may hold something of ours, so that `clean` looks there even with no record left. */
export function usedClusters(host: Host): EngineFacts[] {
  return list(pathOf(host, "used"))
    .flatMap((name) => readIfWhole(pathOf(host, "used", name), USED)?.facts ?? []);
}

export async function noteUse(facts: EngineFacts, isUsed: boolean): Promise<void> {
  const path = await fileFor("used", facts.endpoint);
  if (isUsed) writeStored(path, USED, { facts });
  else remove(path);
}

export async function readPushed(
  cluster: Cluster,
  image: string,
): Promise<PushedImage | undefined> {
  return readIfWhole(await fileFor("images", [cluster.registry, image]), PUSHED);
}

/** Without `pushed`, it is forgotten. */
export async function notePushed(cluster: Cluster, image: string, pushed?: PushedImage) {
  const path = await fileFor("images", [cluster.registry, image]);
  if (pushed) writeStored(path, PUSHED, pushed);
  else remove(path);
}
