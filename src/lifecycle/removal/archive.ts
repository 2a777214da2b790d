/** A stopped sandbox's work as one tar file, which is never unpacked on the host. */

import { toText } from "../../../lib/bytes.ts";
import { Failure, UsageError } from "../../../lib/errors.ts";
import { ancestry, isWithin, lstat, realPath, remove, stat } from "../../../lib/files.ts";
import { randomHex } from "../../../lib/hash.ts";
import { dirname } from "node:path";
import { runStreaming } from "../../../lib/process.ts";
import { writeAll } from "../../../lib/report.ts";
import { END_OF_TAR, type Member, refiled } from "../../../lib/tar.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import type { Engine } from "../../engine/engine.ts";
import { traitsOf } from "../../engine/traits.ts";
import { type Host, ownFolderUnder } from "../../host/user.ts";
import { layerImage, repositoriesInLayer } from "../../inside/layer.ts";
import { looseInLayer } from "./loose_files.ts";

export interface Holdings {
  engine: Engine;
  /** Any image that is there, for a container that is never started. */
  image: string;
  /** Those whose layers may hold work. */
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

export class TooLarge extends Error {
  constructor(readonly largest: string[]) {
    super("the archive would be too large");
  }
}

/** For each top folder, the deepest one that holds all of these paths that lie in it. */
function foldersOver(paths: readonly string[]): string[] {
  const byTop = Map.groupBy(paths, (path) => path.split("/")[1]);
  const folders = [...byTop.values()].map((all) =>
    ancestry(dirname(all[0]!)).find((folder) => all.every((path) => isWithin(path, folder)))!
  );
  return folders.includes("/") ? [""] : folders;
}

export class Archive {
  files = 0;
  #bytes = 0;

  constructor(readonly file: Deno.FsFile, readonly host: Host, readonly maxBytes: number) {}

  /** Of a command that writes a tar stream. Its members go under `folder`. */
  addOutputOf(
    argv: string[],
    folder: string,
    input?: Uint8Array[],
    takes: (member: Member) => boolean = () => true,
  ): Promise<void> {
    const counted = (member: Member) => {
      if (!takes(member)) return false;
      if ((this.#bytes += member.size) > this.maxBytes) {
        throw new TooLarge([`/${toText(member.path)}`]);
      }
      this.files += Number(member.kind !== "other");
      return true;
    };
    return runStreaming(argv, input, async (tar) => {
      for await (const chunk of refiled(tar, folder.replace(/^\//, ""), this.host, counted)) {
        writeAll(this.file, chunk);
      }
    });
  }

  /** Those of an image's paths that are files. Only the engine reads them, and nothing runs. */
  async addFiles(engine: Engine, image: string, paths: readonly string[]): Promise<void> {
    if (!paths.length) return;
    const wanted = new Set(paths.map((path) => path.slice(1)));
    const takes = ({ path, kind, twin }: Member) => {
      if (kind === "other" || !wanted.has(toText(path))) return false;
      if (!twin || wanted.has(toText(twin))) return true;
      throw new Error(`/${toText(path)} is a hard link to a file that is left out`);
    };
    await using reader = await engine.reader(image, []);
    for (const it of foldersOver(paths)) {
      await this.addOutputOf(reader.argv(it), it, undefined, takes);
    }
  }

  /** `folders` of an image, and `volumes`, by way of a container that has none of the user's mounts. */
  async #addWhole(
    engine: Engine,
    image: string,
    folders: string[],
    volumes: Holdings["volumes"],
  ): Promise<void> {
    if (!folders.length && !volumes.length) return;
    await using reader = await engine.reader(image, volumes.map(({ source }) => source));
    for (const folder of folders) await this.addOutputOf(reader.argv(folder), folder);
    for (const { source, target } of volumes) {
      await this.addOutputOf(reader.argv(`/${source}`), target);
    }
  }

  async add({ engine, image, containers, volumes }: Holdings): Promise<void> {
    for (const container of containers) {
      const folders = await repositoriesInLayer(engine, container);
      const { paths = [] } = traitsOf(engine.facts).keepsStopped
        ? await looseInLayer(engine, container)
        : {};
      const loose = paths.filter((path) => !folders.some((it) => isWithin(path, it)));
      if (!folders.length && !loose.length) continue;
      await using layer = await layerImage(engine, container);
      await this.#addWhole(engine, layer.image, folders, []);
      await this.addFiles(engine, layer.image, loose);
    }
    await this.#addWhole(engine, image, [], volumes);
  }
}

/** Gives the number of files. When it returns, the archive is whole and on the disk. Otherwise there is none. */
export async function writeArchive(
  host: Host,
  path: string,
  fill: (archive: Archive) => Promise<void>,
  maxBytes = Infinity,
): Promise<number> {
  const draft = `${path}.${randomHex(3)}.part`;
  try {
    using file = Deno.openSync(draft, { write: true, createNew: true, mode: 0o600 });
    const archive = new Archive(file, host, maxBytes);
    await fill(archive);
    writeAll(file, END_OF_TAR);
    file.syncDataSync();
    if (lstat(path)) throw new Error("it exists already");
    Deno.renameSync(draft, path);
    return archive.files;
  } finally {
    remove(draft);
  }
}

/** `down --save`. */
export async function saveArchive(host: Host, path: string, all: Holdings[]): Promise<void> {
  const fill = async (archive: Archive) => {
    for (const holdings of all) await archive.add(holdings);
  };
  await waitingFor(`${path} to be written`, writeArchive(host, path, fill)).catch((error) => {
    throw new Failure(
      `${path} could not be written: ${error instanceof Error ? error.message : error}`,
      "The sandbox is stopped, and nothing was removed.",
    );
  });
}
