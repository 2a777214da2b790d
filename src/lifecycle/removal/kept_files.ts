/** What a removal would otherwise delete of the agent's files is kept for a month, as one archive. */

import { fromByteString, toByteString, toText } from "../../../lib/bytes.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import { list, makePrivateFolder, remove } from "../../../lib/files.ts";
import { join } from "node:path";
import { tell, warn } from "../../../lib/report.ts";
import { readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import { byteSize, count } from "../../../lib/text.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import { traitsOf } from "../../engine/traits.ts";
import type { Host } from "../../host/user.ts";
import { some } from "../../../lib/wording.ts";
import { hasHostPath, type Sandbox, type Slot } from "../../sandbox/sandbox.ts";
import { imageOf } from "../../inside/volumes.ts";
import { type Archive, TooLarge, writeArchive } from "./archive.ts";
import { stopContainers } from "./containers.ts";
import { layerImage } from "../../inside/layer.ts";
import { type InLayer, looseInLayer, looseInVolumes, trackedIn } from "./loose_files.ts";
import { refusal, searchesOf, waysOutOf } from "./losses.ts";
import { goesAt, type Removal } from "../../sandbox/losses.ts";
import { beside } from "../../inside/runner.ts";
import { USUAL_WORKSPACE } from "../../config/tables/names.ts";
import { volumesOf } from "../features.ts";
import * as v from "valibot";

export const KEPT_DAYS = 30;
const MAX_BYTES = 1e9;
const KEPT = v.object({ keptAt: v.string(), project: v.optional(v.string()) });
const FORMAT: StoredFormat<v.InferOutput<typeof KEPT>> = {
  version: 1,
  shape: KEPT,
  remedy: "Delete its folder.",
};

const PACK = "exec tar --create --format=pax --hard-dereference -C / --null --no-recursion -T -";

const rootOf = (host: Host): string => join(host.stateDir, "kept");

/** `fill` adds the files. If there are any, the user is told how many and where. */
export async function keepFiles(
  { host, id }: Slot,
  project: string | undefined,
  fill: (archive: Archive) => Promise<void>,
): Promise<void> {
  const keptAt = new Date().toISOString();
  const folder = join(rootOf(host), `${id}-${keptAt.replace(/\D/g, "")}`);
  const path = join(folder, "files.tar");
  let files = 0;
  makePrivateFolder(folder);
  try {
    writeStored(join(folder, "kept.json"), FORMAT, { project, keptAt });
    files = await writeArchive(host, path, fill, MAX_BYTES);
  } finally {
    if (!files) remove(folder);
  }
  if (files) {
    tell(`Kept ${count(files, "file")} that no commit holds, for ${KEPT_DAYS} days: ${path}`);
  }
}

type LooseInLayer = InLayer & { container: string };

/** A pod's own files are gone once it has stopped. */
async function inLayer(sandbox: Sandbox): Promise<LooseInLayer | undefined> {
  const { engine, record: { containers, binds, stage, workspace: { source, target } } } = sandbox;
  const links = hasHostPath(sandbox.record) ? [source, target, USUAL_WORKSPACE] : [target];
  const mayHold = stage !== "planned" && traitsOf(engine.facts).keepsStopped;
  const [main] = mayHold ? await engine.containers([containers.main]) : [];
  const ours = [...binds.map((it) => it.target), ...links];
  const found = main && await looseInLayer(engine, main.id, ours);
  return found?.paths.length ? { ...found, container: main!.id } : undefined;
}

async function addLayer(sandbox: Sandbox, archive: Archive, known?: LooseInLayer): Promise<void> {
  const found = known ?? await inLayer(sandbox);
  if (!found) return;
  await using layer = await layerImage(sandbox.engine, found.container);
  // A worktree's git folder may lie in a volume.
  const volumes = sandbox.record.binds.filter(({ isVolume }) => isVolume);
  const root = { ...imageOf(sandbox), image: layer.image };
  const tracked = await trackedIn(
    beside(sandbox, "fileReader", { root, mounts: volumes }),
    found.worktrees,
  );
  const paths = found.paths.filter((it) => !tracked.has(toByteString(it)));
  await archive.addFiles(sandbox.engine, layer.image, paths);
}

async function addVolumes(sandbox: Sandbox, archive: Archive, volumes: string[]): Promise<void> {
  const { since = sandbox.record.createdAt } = await searchesOf(sandbox, "container");
  const { reader, files } = await looseInVolumes(sandbox, volumes, since);
  if (!files.length) return;
  if (files.reduce((sum, { size }) => sum + size, 0) > MAX_BYTES) {
    throw new TooLarge(files.toSorted((a, b) => b.size - a.size).map(({ path }) => toText(path)));
  }
  const names = fromByteString(files.map(({ path }) => `.${path}\0`).join(""));
  await archive.addOutputOf(await reader.argv(PACK), "", [names]);
}

/** Stops the sandbox if there is any work. With `mayLose`, what cannot be kept is given up. */
export async function keepLooseFiles(
  sandbox: Sandbox,
  removal: Removal,
  mayLose: boolean,
): Promise<void> {
  const { slot, record } = sandbox;
  const volumes = volumesOf(sandbox).filter((it) => it.holdsFiles && goesAt(it, removal)).map((
    { name },
  ) => name);
  const keep = async () => {
    const found = volumes.length ? undefined : await inLayer(sandbox);
    if (!volumes.length && !found) return;
    // One that runs may yet write more.
    const known = record.running ? undefined : found;
    if (record.running) await stopContainers(sandbox);
    await keepFiles(slot, record.project, async (archive) => {
      if (volumes.length) await addVolumes(sandbox, archive, volumes);
      await addLayer(sandbox, archive, known);
    });
  };
  try {
    await waitingFor("the agent's files to be kept", keep());
  } catch (error) {
    const what = error instanceof TooLarge
      ? `files that no commit holds, which are over the ${byteSize(MAX_BYTES)} that are kept: ${
        some(error.largest, 3)
      }`
      : `files that no commit holds, which could not be kept (${
        describeError(error).split("\n")[0]
      })`;
    if (mayLose) return warn(`gave up ${what}`);
    throw refusal(removal, [{ what }], await waysOutOf(sandbox, removal));
  }
}

export interface Kept {
  folder: string;
  what: string;
}

/** Those that were kept before a time. One that cannot be read is left alone. */
export function keptBefore(host: Host, time: number): Kept[] {
  return list(rootOf(host)).flatMap((name) => {
    const folder = join(rootOf(host), name);
    try {
      const about = readStored(
        join(folder, "kept.json"),
        FORMAT,
      );
      const what = `the files kept of ${about?.project ?? name} since ${
        about?.keptAt.slice(0, 10)
      }`;
      return about && Date.parse(about.keptAt) <= time ? [{ folder, what }] : [];
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      warn(describeError(error));
      return [];
    }
  });
}

/** Says whether there were any. */
export function purgeKeptFiles({ host, id }: Slot): boolean {
  const names = list(rootOf(host)).filter((name) => name.startsWith(`${id}-`));
  names.forEach((name) => remove(join(rootOf(host), name)));
  return names.length > 0;
}
