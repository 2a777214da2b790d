/** `down --save`: a stopped sandbox's work as one tar file. Only the engine reads it, and nothing runs. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { lstat, realPath, remove, stat } from "../../../lib/files.ts";
import { randomHex } from "../../../lib/hash.ts";
import { dirname } from "node:path";
import { runStreaming } from "../../../lib/process.ts";
import { writeAll } from "../../../lib/report.ts";
import { END_OF_TAR, refiled } from "../../../lib/tar.ts";
import type { Engine } from "../../engine/engine.ts";
import { type Host, ownFolderUnder } from "../../host/user.ts";
import { layerImage, repositoriesInLayer } from "./layer.ts";

export interface Holdings {
  engine: Engine;
  /** Any image that is there, for a container that is never started. */
  image: string;
  /** Those whose layers may hold repositories. */
  containers: string[];
  /** Each with the folder that it gets in the archive. */
  volumes: { source: string; target: string }[];
}

export function checkArchivePath(host: Host, file: string): void {
  if (lstat(file)) throw new UsageError(`--save: ${file} exists already`, "Name a new file.");
  if (!stat(dirname(file))?.isDirectory) {
    throw new UsageError(`--save: there is no folder ${dirname(file)}`);
  }
  if (ownFolderUnder(host, realPath(file))) {
    throw new UsageError(`--save: ${file} is in sandbox's own folder`, "Name another place.");
  }
}

class Archive {
  constructor(readonly file: Deno.FsFile, readonly host: Host) {}

  #copy(argv: string[], folder: string): Promise<void> {
    return runStreaming(argv, undefined, async (tar) => {
      for await (const chunk of refiled(tar, folder.replace(/^\//, ""), this.host)) {
        writeAll(this.file, chunk);
      }
    });
  }

  /** `folders` of an image, and `volumes`, by way of a container that has none of the user's mounts. */
  async #take(
    engine: Engine,
    image: string,
    folders: string[],
    volumes: Holdings["volumes"],
  ): Promise<void> {
    await using reader = await engine.reader(image, volumes.map(({ source }) => source));
    for (const folder of folders) await this.#copy(reader.argv(folder), folder);
    for (const { source, target } of volumes) await this.#copy(reader.argv(`/${source}`), target);
  }

  async add({ engine, image, containers, volumes }: Holdings): Promise<void> {
    for (const container of containers) {
      const folders = await repositoriesInLayer(engine, container);
      if (!folders.length) continue;
      await using layer = await layerImage(engine, container);
      await this.#take(engine, layer.image, folders, []);
    }
    if (volumes.length) await this.#take(engine, image, [], volumes);
  }
}

/** When this returns, the file is whole and on the disk. Otherwise there is none. */
export async function saveArchive(host: Host, path: string, all: Holdings[]): Promise<void> {
  const draft = `${path}.${randomHex(3)}.part`;
  try {
    using file = Deno.openSync(draft, { write: true, createNew: true, mode: 0o600 });
    const archive = new Archive(file, host);
    for (const holdings of all) await archive.add(holdings);
    writeAll(file, END_OF_TAR);
    file.syncDataSync();
    checkArchivePath(host, path);
    Deno.renameSync(draft, path);
  } catch (error) {
    remove(draft);
    throw new Failure(
      `${path} could not be written: ${error instanceof Error ? error.message : error}`,
      "The sandbox is stopped, and nothing was removed.",
    );
  }
}
