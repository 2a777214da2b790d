import { basename, dirname, join } from "./path.ts";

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
    const bytes = new TextEncoder().encode(content);
    for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
    file.syncDataSync();
    Deno.renameSync(draft, path);
  } catch (error) {
    remove(draft);
    throw error;
  }
}

/** Whether following `path`, link by link, ever enters one of `folders`. A loop counts as yes. */
export function leadsThrough(path: string, folders: readonly string[]): boolean {
  const ahead = path.split("/");
  for (let here = "/", links = 0; ahead.length;) {
    const next = join(here, ahead.shift()!);
    if (folders.some((folder) => isWithin(next, folder))) return true;
    if (!lstat(next)?.isSymlink) here = next;
    else if (++links > 40) return true;
    else {
      const target = Deno.readLinkSync(next);
      ahead.unshift(...target.split("/"));
      if (target.startsWith("/")) here = "/";
    }
  }
  return false;
}
