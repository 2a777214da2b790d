/** Finds the toolchains of this machine, and those of them that a terminal has on its PATH. */

import { ifReadable, isWithin, leadsThrough, list, realPath, stat } from "../../../lib/files.ts";
import { matchesName } from "../../../lib/glob.ts";
import { dirname, join, relative, resolve } from "node:path";
import type { Config } from "../../config/model.ts";
import type { ToolchainName } from "../../config/tables/names.ts";
import { writableFolders } from "../../config/resolve/mounts.ts";
import type { Bind } from "../../engine/container.ts";
import { type Host, ownFolderUnder } from "../../host/user.ts";
import { LOCAL_BIN, type Root, TOOLCHAINS } from "./table.ts";

/** A toolchain's folder, as a sandbox has it. */
export interface ToolchainFolder {
  /** Absent for ~/.local/bin. */
  name?: ToolchainName;
  /** Which of the toolchain's roots it is. */
  index: number;
  /** Where it is inside: at its real path on the host, and at the path by which the user knows it. */
  paths: string[];
  /** What is mounted there. Absent if the host image shows it already. */
  source?: string;
}

export const rootOf = ({ name, index }: ToolchainFolder): Root | undefined =>
  name && TOOLCHAINS[name].roots[index];

/** By the name that the user's own scripts have for the home, which may be a link. */
export function fromHome(path: string, { home, env: { HOME = home } }: Host): string {
  return path.replace(/^~/, () => HOME === home || realPath(HOME) === home ? HOME : home);
}

export const storeOf = (host: Host): string => join(host.cacheDir, "toolchains");

export const isSystem = (path: string): boolean => /^\/(usr|s?bin)(\/|$)/.test(path);

const has = (path: string): boolean => !!ifReadable(() => stat(path));

/** The folders on PATH that exist, each as it is written and where it leads. */
export function pathOf({ env }: Host): { path: string; real: string }[] {
  const folders = (env.PATH ?? "").split(":").filter((it) => it.startsWith("/"));
  return [...new Set(folders.map((it) => resolve(it)))].flatMap((path) => {
    const real = ifReadable(() => Deno.realPathSync(path));
    return real ? [{ path, real }] : [];
  });
}

/** Where the entries of ~/.local/bin lead, if that is on PATH. */
function localPrograms(host: Host, onPath: readonly string[]): string[] {
  const folder = ifReadable(() => realPath(fromHome(LOCAL_BIN, host)));
  if (!folder || !onPath.includes(folder)) return [];
  return list(folder).flatMap((name) => ifReadable(() => realPath(join(folder, name))) ?? []);
}

function isOnPath(name: ToolchainName, onPath: readonly string[]): boolean {
  return !!TOOLCHAINS[name].programs?.some((program) =>
    onPath.some((folder) => has(join(folder, program)))
  );
}

function candidatesOf(
  root: Root,
  host: Host,
  onPath: readonly string[],
  isInUse: boolean,
): string[] {
  const named = root.variable && host.env[root.variable]?.split(":")[0];
  const usual = named?.startsWith("/") ? [named] : root.usual.map((it) => fromHome(it, host));
  const present = usual.filter(has);
  return [
    // One that is in use may not have installed anything yet.
    ...present.length || !isInUse ? present : usual.slice(0, 1),
    ...onPath.flatMap((folder) => ifReadable(() => root.around?.(folder)) ?? []),
  ].map((it) => resolve(it));
}

/** A cache that the user shares, such as ~/.cargo/registry, is not. */
function isAmongParts(path: string, root?: Root): boolean {
  const steps = path.split("/");
  return !root ||
    root.parts.some((part) =>
      part.split("/").every((it, at) => at >= steps.length || matchesName(it, steps[at]!))
    );
}

/** A store's name is its folder's path, since two paths must never share one. */
function sourceOf(host: Host, label: string, real: string): string {
  return join(storeOf(host), `${label}${real.replaceAll("+", "++").replaceAll("/", "+")}`);
}

/**
 * All that are installed, on PATH or not, so that using another one later takes no new container.
 * What is mounted is our own store of its programs, which stays empty until it is on some PATH.
 */
export function findFolders(config: Config, host: Host): ToolchainFolder[] {
  const writable = writableFolders(config);
  const taken = [config.workspace, ...config.mounts].map(({ target }) => target);
  const onPath = pathOf(host).filter(({ path }) => !leadsThrough(path, writable))
    .map(({ real }) => real);
  const found: ToolchainFolder[] = [];
  const add = (
    candidate: string,
    name: ToolchainName | undefined,
    index: number,
    label: string,
  ) => {
    const real = realPath(candidate);
    const paths = [...new Set([real, candidate])];
    const meets = (other: string) => paths.some((it) => isWithin(it, other) || isWithin(other, it));
    const root = rootOf({ name, index, paths });
    // With GOPATH=$HOME, its `bin` would be the user's own ~/bin.
    const isTooWide = isWithin(host.home, real) || ownFolderUnder(host, real) ||
      leadsThrough(candidate, writable) || meets(config.workspace.source) ||
      writable.some((it) => isWithin(it, real) && isAmongParts(relative(real, it), root));
    // A user who mounts something there has made their own arrangement.
    if (isTooWide || taken.some(meets) || found.some((it) => it.paths.some(meets))) return;
    const isPublic = root?.isPublic;
    if (isPublic && !onPath.some(meets)) return;
    const source = isSystem(real) ? undefined : isPublic ? real : sourceOf(host, label, real);
    found.push({ name, index, paths, source });
  };
  for (const name of config.toolchains) {
    for (const [index, root] of TOOLCHAINS[name].roots.entries()) {
      for (const candidate of candidatesOf(root, host, onPath, isOnPath(name, onPath))) {
        add(candidate, name, index, name);
      }
    }
  }
  const linking = namesOf(found).filter((name) => TOOLCHAINS[name].usesLocalBin);
  if (linking.length) add(fromHome(LOCAL_BIN, host), undefined, 0, linking.join("-"));
  return found;
}

export function namesOf(folders: readonly ToolchainFolder[]): ToolchainName[] {
  return [...new Set(folders.flatMap(({ name }) => name ?? []))];
}

/** Those that this terminal's PATH leads to. */
export function inUse(folders: readonly ToolchainFolder[], host: Host): ToolchainFolder[] {
  if (!folders.length) return [];
  const onPath = pathOf(host).map(({ real }) => real);
  const hasLocalBin = folders.some(({ name }) => !name);
  const programFolders = [
    ...onPath,
    ...hasLocalBin ? localPrograms(host, onPath).map(dirname) : [],
  ];
  const hasPrograms = ({ paths }: ToolchainFolder) =>
    programFolders.some((it) => isWithin(it, paths[0]!));
  const names = namesOf(folders).filter((name) =>
    folders.some((it) => it.name === name && hasPrograms(it)) || isOnPath(name, onPath)
  );
  return folders.filter((it) =>
    it.name
      // Of several places where one may be, only those that are on PATH count.
      ? names.includes(it.name) && (hasPrograms(it) || !rootOf(it)!.around)
      : hasPrograms(it) && names.some((name) => TOOLCHAINS[name].usesLocalBin)
  );
}

/** Those on PATH that a container with the folders `mounted` has no place for. */
export function newerThan(
  mounted: readonly ToolchainFolder[],
  config: Config,
  host: Host,
): ToolchainName[] {
  const isNew = ({ paths, source }: ToolchainFolder) =>
    source && !mounted.some((it) => it.paths[0] === paths[0]);
  return namesOf(inUse(findFolders(config, host), host).filter(isNew));
}

export function toolchainBinds(folders: readonly ToolchainFolder[]): Bind[] {
  return folders.flatMap((folder) => {
    const [{ paths, source }, part] = [folder, rootOf(folder)?.only ?? ""];
    return paths.filter((it) => source && !isSystem(it))
      .map((it) => ({ source: join(source!, part), target: join(it, part), readonly: true }));
  });
}

export interface ListedToolchain {
  name: ToolchainName;
  folders: string[];
}

export function listFolders(folders: readonly ToolchainFolder[]): ListedToolchain[] {
  return namesOf(folders).map((name) => ({
    name,
    folders: folders.filter((it) => it.name === name).map(({ paths }) => paths.at(-1)!),
  }));
}

export const describeToolchain = ({ name, folders }: ListedToolchain): string =>
  `${name}: ${folders.join(", ")}`;
