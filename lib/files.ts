import { encode } from "./bytes.ts";
import { basename, dirname, join } from "node:path";

/** The result of `read`, or nothing if the path it reads is not there. */
export function ifPresent<T>(read: () => T): T | undefined {
  // Most paths that we ask about are not there, and a stack trace is the dearest part of the answer.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return read();
  } catch (error) {
    const { NotFound, NotADirectory } = Deno.errors;
    if (error instanceof NotFound || error instanceof NotADirectory) return undefined;
    throw error;
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

export function stat(path: string): Deno.FileInfo | undefined {
  return ifPresent(() => Deno.statSync(path));
}

export function lstat(path: string): Deno.FileInfo | undefined {
  return ifPresent(() => Deno.lstatSync(path));
}

export function readText(path: string): string | undefined {
  return ifPresent(() => Deno.readTextFileSync(path));
}

/** The sorted names in a folder; none if it is not there. */
export function list(folder: string): string[] {
  return ifPresent(() => [...Deno.readDirSync(folder)].map(({ name }) => name).sort()) ?? [];
}

export function remove(path: string): void {
  ifPresent(() => Deno.removeSync(path, { recursive: true }));
}

export function makePrivateFolder(path: string): void {
  Deno.mkdirSync(path, { recursive: true, mode: 0o700 });
}

/** A new private folder, which is removed when the result is disposed. */
export function temporaryFolder(prefix: string): { path: string } & Disposable {
  const path = Deno.makeTempDirSync({ prefix });
  return { path, [Symbol.dispose]: () => remove(path) };
}

/** Whether `path` is `folder` or lies under it. Both must be absolute and normalised. */
export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder === "/" ? "/" : `${folder}/`);
}

/** `path` and each folder above it, nearest first. */
export function ancestry(path: string): string[] {
  return path === dirname(path) ? [path] : [path, ...ancestry(dirname(path))];
}

/** Where a path leads, with the links in its existing part followed. Its end need not exist. */
export function realPath(path: string): string {
  return ifPresent(() => Deno.realPathSync(path)) ?? join(realPath(dirname(path)), basename(path));
}

/** Replaces a file so that a crash or a full disk leaves the old content or the new, never a mix. */
export function writeAtomic(path: string, content: string, mode = 0o600): void {
  const draft = `${path}.${Deno.pid}.new`;
  try {
    remove(draft);
    using file = Deno.openSync(draft, { write: true, createNew: true, mode });
    const bytes = encode(content);
    for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
    file.syncDataSync();
    Deno.renameSync(draft, path);
  } catch (error) {
    remove(draft);
    throw error;
  }
}

/** The result of `read`, or nothing if the path cannot be read for whatever reason. */
export function ifReadable<T>(read: () => T): T | undefined {
  try {
    return ifPresent(read);
  } catch {
    return undefined;
  }
}

/** The text of a regular file of up to a mebibyte. A pipe in its place would never end. */
export function smallText(path: string): string {
  return ifReadable(() => {
    const info = Deno.statSync(path);
    return info.isFile && info.size <= 1024 * 1024 ? Deno.readTextFileSync(path) : "";
  }) ?? "";
}

export function linkTarget(path: string): string | undefined {
  return ifReadable(() => Deno.lstatSync(path).isSymlink ? Deno.readLinkSync(path) : undefined);
}

interface Route {
  /** Every path that is looked at on the way, in order. */
  steps: string[];
  links: string[];
  /** It need not exist. A loop has none. */
  end?: string;
}

/** Follows an absolute path link by link, as the kernel does. */
export function route(path: string, targetOf = linkTarget): Route {
  const found: Route = { steps: [], links: [], end: "/" };
  for (const ahead = path.split("/"); ahead.length;) {
    const [here, name] = [found.end!, ahead.shift()!];
    if (name === "" || name === ".") continue;
    const next = name === ".." ? dirname(here) : `${here === "/" ? "" : here}/${name}`;
    const target = targetOf(next);
    found.steps.push(next);
    if (target === undefined) found.end = next;
    else if (found.links.push(next) > 40) return { ...found, end: undefined };
    else {
      ahead.unshift(...target.split("/"));
      if (target.startsWith("/")) found.end = "/";
    }
  }
  return found;
}

/** Whether following `path` ever enters one of `folders`. A loop counts as yes. */
export function leadsThrough(path: string, folders: readonly string[]): boolean {
  const { steps, end } = route(path);
  return !end || ["/", ...steps].some((step) => folders.some((folder) => isWithin(step, folder)));
}

/**
 * Visits what lies under `top`, the shallowest first, following no link. A folder is entered unless
 * `visit` returns false. Says whether it saw everything within `limit` entries.
 */
export function walk(
  top: string,
  limit: number,
  visit: (entry: Deno.DirEntry, folder: string) => boolean | void,
): boolean {
  const folders = [top];
  for (const folder of folders) {
    for (const entry of ifReadable(() => [...Deno.readDirSync(folder)]) ?? []) {
      if (limit-- <= 0) return false;
      if (visit(entry, folder) !== false && entry.isDirectory) {
        folders.push(join(folder, entry.name));
      }
    }
  }
  return true;
}

/**
 * When a file, or a folder's list of names, last changed. No program can set ctime back, but Deno
 * gives it to the second only, so mtime counts where it falls in that second.
 */
export function changeTime({ ctime, mtime }: Deno.FileInfo): number {
  const [second, written] = [ctime!.getTime(), mtime?.getTime() ?? 0];
  return written >= second && written < second + 1000 ? written : second + 999;
}

/** 0 if it is not there. */
export function changedAt(path: string): number {
  const info = ifReadable(() => Deno.lstatSync(path));
  return info ? changeTime(info) : 0;
}
