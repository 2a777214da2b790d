/**
 * Keeps our store of a toolchain's programs: hard links to its files, or copies where no link can
 * be made. The toolchain's own folder is never mounted, so a secret that is saved there later, or
 * comes with a new version, has no way in, and a new version needs no new mount.
 */

import { describeError, Failure } from "../../../lib/errors.ts";
import {
  ifReadable,
  linkTarget,
  list,
  lstat,
  makePrivateFolder,
  readText,
  remove,
  smallText,
  writeAtomic,
} from "../../../lib/files.ts";
import { lock } from "../../../lib/lock.ts";
import { dirname, join } from "node:path";
import { progress } from "../../../lib/report.ts";
import { buildId } from "../../../lib/self.ts";
import { parse, stringify } from "smol-toml";
import type { Host } from "../../host/user.ts";
import { fromHome, namesOf, rootOf, storeOf, type ToolchainFolder } from "./find.ts";
import { demandedNow, hasStore, manifestPath, readManifest, stampOf } from "./freshness.ts";
import { type Selection, selectionOf, selectionOfPrograms } from "./selection.ts";
import { TOOLCHAINS } from "./table.ts";

const MAX_WATCHED = 200;
const MAX_DEPTH = 64;
const MAX_COPIED_BYTES = 16 * 1024 ** 3;
const SLOW_MS = 700;

/** Where installing or removing a package shows. */
const INSTALL_FOLDER = /^(bin|shims|site-packages|node_modules|rustlib)$/;

export function makeFolder(path: string): void {
  if (lstat(path)?.isDirectory) return;
  remove(path);
  Deno.mkdirSync(path);
  Deno.chmodSync(path, 0o755);
}

function keepText(path: string, text: string): void {
  if (readText(path) !== text) writeAtomic(path, text, 0o644);
}

export class Filler {
  readonly watched = new Map<string, number>();
  readonly #began = performance.now();
  #copied = 0;
  #onSlow?: () => void;

  constructor(readonly select: Selection, onSlow?: () => void) {
    this.#onSlow = onSlow;
  }

  /** Each file is renamed into place, so that a program that is running is not disturbed. */
  put(from: string, to: string, info: Deno.FileInfo): void {
    const [old, target] = [lstat(to), info.isSymlink ? linkTarget(from) : undefined];
    const isSame = target
      ? linkTarget(to) === target
      : old?.isFile && old.size === info.size && +old.mtime! === +info.mtime! &&
        old.mode === info.mode;
    if (isSame) return;
    const draft = old ? `${to}.part` : to;
    if (old) remove(old.isDirectory ? to : draft);
    if (target) Deno.symlinkSync(target, draft);
    else if (!this.#link(from, draft, info)) return;
    if (old) Deno.renameSync(draft, to);
  }

  #link(from: string, to: string, { size, atime, mtime }: Deno.FileInfo): boolean {
    try {
      Deno.linkSync(from, to);
      return true;
    } catch { /* It is on another filesystem, or is not the user's. */ }
    if (!ifReadable(() => (Deno.openSync(from).close(), true))) return false;
    if ((this.#copied += size) > MAX_COPIED_BYTES) {
      throw new Error("it has more than 16 GiB to copy");
    }
    Deno.copyFileSync(from, to);
    Deno.utimeSync(to, atime!, mtime!);
    return true;
  }

  /** `kept` are names that we put in `to` ourselves. Says whether a watched path lies in or beneath it. */
  fill(from: string, to: string, steps: readonly string[], kept: readonly string[] = []): boolean {
    if (performance.now() - this.#began > SLOW_MS) this.#onSlow = void this.#onSlow?.();
    const [above, stamp] = [ifReadable(() => lstat(from)), stampOf(from)];
    const names = above?.isDirectory && steps.length < MAX_DEPTH && ifReadable(() => list(from));
    const taken = new Set(kept);
    const isPackage = steps.slice(0, -1).some((it) => INSTALL_FOLDER.test(it));
    let isWatched = !isPackage && (steps.length < 2 || INSTALL_FOLDER.test(steps.at(-1)!));
    makeFolder(to);
    for (const name of names || []) {
      const [source, target, path] = [`${from}/${name}`, `${to}/${name}`, [...steps, name]];
      const info = ifReadable(() => lstat(source));
      const verdict = info ? this.select(path, info, above!) : "leave";
      if (verdict === "leave") continue;
      taken.add(name);
      if (verdict === "empty") keepText(target, "");
      else if (info!.isDirectory) isWatched = this.fill(source, target, path) || isWatched;
      else this.put(source, target, info!);
      // Such a file picks the version, and is written in place.
      if (!steps.length && info!.isFile) this.watched.set(source, stampOf(source));
    }
    for (const name of list(to)) if (!taken.has(name)) remove(`${to}/${name}`);
    if (isWatched) this.watched.set(from, stamp);
    return isWatched;
  }
}

/** mise's file may set variables too, and a tool's entry may hold a token. */
function versionsIn(path: string): string {
  const text = smallText(path);
  if (!path.endsWith(".toml")) return text.replace(/#.*/g, "");
  const plain = (entry: unknown): string[] =>
    [entry].flat().map((it) => typeof it === "object" ? (it as { version: unknown }).version : it)
      .filter((it) => typeof it === "string");
  try {
    const tools = Object.entries(parse(text).tools ?? {}).map(([name, it]) => [name, plain(it)]);
    return stringify({ tools: Object.fromEntries(tools) });
  } catch {
    // mise on the host says what is wrong with it.
    return "";
  }
}

function selectionFor(
  folder: ToolchainFolder,
  all: readonly ToolchainFolder[],
  demanded: string[],
): Selection {
  const root = rootOf(folder);
  if (root) return selectionOf(root, demanded);
  const linking = all.filter(({ name }) => name && TOOLCHAINS[name].usesLocalBin);
  const programs = namesOf(linking).flatMap((name) => TOOLCHAINS[name].programs ?? []);
  return selectionOfPrograms(folder.paths[0]!, programs, linking.map(({ paths }) => paths[0]!));
}

/** Before each start, since the cache may have been deleted. */
export function makeStores(folders: readonly ToolchainFolder[]): void {
  for (const folder of folders.filter((it) => hasStore(it) && !lstat(it.source!))) {
    makePrivateFolder(dirname(folder.source!));
    remove(manifestPath(folder));
    Deno.mkdirSync(folder.source!, { recursive: true });
    Deno.chmodSync(folder.source!, 0o755);
  }
  for (const folder of folders.filter((it) => hasStore(it) && rootOf(it)?.only)) {
    makeFolder(join(folder.source!, rootOf(folder)!.only!));
  }
}

export async function fillStore(
  folder: ToolchainFolder,
  all: readonly ToolchainFolder[],
  host: Host,
): Promise<void> {
  const [real, store] = [folder.paths[0]!, folder.source!];
  using _ = await lock(`${store}.lock`);
  const demanded = [
    ...new Set([...readManifest(folder)?.demanded ?? [], ...demandedNow(folder, host)]),
  ];
  const filler = new Filler(
    selectionFor(folder, all, demanded),
    () => progress(`Taking the programs from ${real}. This is slow only the first time.`),
  );
  const choices = Object.entries(rootOf(folder)?.choices ?? {});
  const empty = rootOf(folder)?.empty ?? [];
  try {
    filler.fill(real, store, [], [...empty, ...choices.map(([name]) => name)]);
    for (const name of empty) makeFolder(join(store, name));
    for (const [name, path] of choices) {
      filler.watched.set(fromHome(path, host), stampOf(fromHome(path, host)));
      keepText(join(store, name), versionsIn(fromHome(path, host)));
    }
  } catch (error) {
    throw new Failure(
      `the programs in ${real} could not be put in ${dirname(store)}: ${describeError(error)}`,
      "Make room there, or set `toolchains` to a list of the others.",
    );
  }
  const watched = [...filler.watched].sort(([a], [b]) => a.split("/").length - b.split("/").length);
  const manifest = {
    build: buildId(),
    demanded,
    stamps: Object.fromEntries(watched.slice(0, MAX_WATCHED)),
  };
  writeAtomic(manifestPath(folder), JSON.stringify(manifest));
}

/** The stores that no sandbox has mounted. Their links keep an uninstalled version's disk space in use. */
export function spareToolchains(
  host: Host,
  mounted: readonly ToolchainFolder[],
): { path: string; remove(): Promise<void> }[] {
  return list(storeOf(host)).map((name) => join(storeOf(host), name))
    .filter((path) => lstat(`${path}.json`) && !mounted.some(({ source }) => source === path))
    .map((path) => ({
      path,
      async remove() {
        using _ = await lock(`${path}.lock`);
        [`${path}.json`, path, `${path}.lock`].forEach((it) => remove(it));
      },
    }));
}
