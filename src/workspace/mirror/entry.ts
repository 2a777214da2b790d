/** What one side of a mirror has at a path, as a string that changes whenever that does. */

/** "d" is a folder, "l TARGET" a link, and "f" or "x" (executable) a file with its stat data. */
export type Signature = string;

/** Something that never crosses: a socket, a link out of the tree, a folder hidden by its type. */
export const OPAQUE = "?";
export const FOLDER = "d";
/** Stands for a file that may have changed unseen. It equals nothing that a side reports. */
export const UNSETTLED = "!";

export const TEMPORARY = ".sync-tmp-";

export const isFile = (signature: Signature | undefined): boolean => /^[fx] /.test(signature ?? "");

export function fileFacts(
  signature: Signature,
): { isExecutable: boolean; size: number; mtime: number } {
  const [kind, size, mtime] = signature.split(" ");
  return { isExecutable: kind === "x", size: Number(size), mtime: Number(mtime) };
}

export function signatureOf(info: Deno.FileInfo): Signature {
  const kind = (info.mode ?? 0) & 0o100 ? "x" : "f";
  return `${kind} ${info.size} ${info.mtime?.getTime()} ${info.ctime?.getTime()} ${info.ino}`;
}

export const parentOf = (path: string): string => path.slice(0, Math.max(path.lastIndexOf("/"), 0));

/** A write of `path`, valid only while it still holds `expected`. */
export interface Operation {
  path: string;
  expected?: Signature;
  /** What the other side has there. Absent for a removal. */
  wanted?: Signature;
  /** For a file: which of its bytes come with this. */
  offset?: number;
  length?: number;
}

export type Outcome =
  | { result: "done"; now?: Signature }
  /** `more` bytes are to come; the path had changed and is `stale`; or something is in the way. */
  | { result: "more" | "stale" | "blocked" };

export interface Piece {
  path: string;
  signature: Signature;
  offset: number;
  length: number;
}

/** One end of a mirror: the user's folder, or the copy by way of its container. */
export interface End {
  /** What has changed since the last call; at first, everything. `settle` waits for late events. */
  changes(settle: boolean): Promise<{ entries: [string, Signature | null][]; identity: string }>;
  /** `states` tells for each piece whether it is in `bytes`, and whether it could still change unseen. */
  read(
    pieces: Piece[],
  ): Promise<{ states: ("sound" | "fresh" | "stale" | "blocked")[]; bytes: Uint8Array }>;
  write(operations: Operation[], bytes: Uint8Array): Promise<Outcome[]>;
  digests(paths: string[]): Promise<(string | null)[]>;
}
