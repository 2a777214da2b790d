/** What one side has at a path, as a string that changes whenever that does. */

/**
 * - A file: "f MODE SIZE MTIME CTIME INODE LINKS"
 * - A folder: "d MODE MTIME"
 * - A link: "l MTIME TARGET"
 * - Or one of the four things below, which cannot cross.
 */
export type Signature = string;

export const EXCLUDED = "? excluded";
/** A socket, a pipe or a device. */
export const SPECIAL = "? special";
/** Nothing is known of it, or of what lies beneath it. */
export const UNREADABLE = "? unreadable";
/** Its name, or its target if it is a link, is not UTF-8, and Deno can handle no other. */
export const UNNAMEABLE = "? unnameable";

/** In an agreement, for what may have changed unseen. It equals nothing that a side reports. */
export const UNSETTLED = "!";

/** In an agreement, for a file that tar has made of this one, until the copy's own signature is known. */
export const madeOf = (source: Signature): Signature => `~${source}`;

export function isMadeOf(promised?: Signature, found?: Signature): boolean {
  if (promised?.[0] !== "~") return false;
  const [a, b] = [fileFacts(promised.slice(1)), fileFacts(found ?? "")];
  return a.size === b.size && a.mtime === b.mtime && a.mode === b.mode;
}

export const isFile = (it?: Signature): boolean => it?.[0] === "f";
export const isFolder = (it?: Signature): boolean => it?.[0] === "d";
export const isLink = (it?: Signature): boolean => it?.[0] === "l";
export const isOpaque = (it?: Signature): boolean => it?.[0] === "?";

/** The set-id bits never cross: with them, the agent could make a program that runs as the user. */
export const PERMISSIONS = 0o777;

export function signatureOf(info: Deno.FileInfo, linkTarget?: string): Signature {
  const [mode, mtime] = [(info.mode! & PERMISSIONS).toString(8), info.mtime?.getTime() ?? 0];
  if (linkTarget !== undefined) return `l ${mtime} ${linkTarget}`;
  if (info.isDirectory) return `d ${mode} ${mtime}`;
  // As seconds it is a small integer, which V8 turns into text several times as fast.
  const ctime = (info.ctime?.getTime() ?? 0) / 1000;
  return `f ${mode} ${info.size} ${mtime} ${ctime} ${info.ino} ${info.nlink}`;
}

interface FileFacts {
  mode: number;
  size: number;
  mtime: number;
  inode: string;
  links: number;
}

const FILE = /^f (\d+) (\d+) (\S+) \S+ (\S+) (\S+)$/;

/** Of anything else, the numbers are NaN. */
export function fileFacts(signature: Signature): FileFacts {
  const [, mode, size, mtime, inode, links] = FILE.exec(signature) ?? [];
  return { mode: parseInt(mode!, 8), size: +size!, mtime: +mtime!, inode: inode!, links: +links! };
}

export function folderFacts(signature: Signature): { mode: number; mtime: number } {
  const [, mode, mtime] = signature.split(" ");
  return { mode: parseInt(mode!, 8), mtime: +mtime! };
}

export function linkFacts(signature: Signature): { mtime: number; target: string } {
  const space = signature.indexOf(" ", 2);
  return { mtime: +signature.slice(2, space), target: signature.slice(space + 1) };
}

/** Of a file or a folder. */
export const modeOf = (it: Signature): number => parseInt(it.slice(2, 5), 8);

/** Whether it is the same file as before, and has only gained or lost a name. */
export function isRelinked(before?: Signature, now?: Signature): boolean {
  if (!isFile(before) || !isFile(now)) return false;
  const [a, b] = [fileFacts(before!), fileFacts(now!)];
  return a.links !== b.links && a.inode === b.inode && a.mode === b.mode && a.size === b.size &&
    a.mtime === b.mtime;
}
