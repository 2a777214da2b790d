/** What a mirror asks of each of its two ends: the user's folder, and the copy. */

import type { Signature } from "./signature.ts";

export type Side = "host" | "copy";
export const SIDES = ["host", "copy"] as const;
export const other = (side: Side): Side => side === "host" ? "copy" : "host";

/** What each side has at a path. */
export type Signatures = Partial<Record<Side, Signature>>;

/** Paths are from the top of the tree, which is "". */
export const parentOf = (path: string): string => path.slice(0, Math.max(path.lastIndexOf("/"), 0));
export const nameOf = (path: string): string => path.slice(path.lastIndexOf("/") + 1);
export const pathIn = (folder: string, name: string): string => folder ? `${folder}/${name}` : name;

/** Which folders to read, besides those that a watcher has reported. With calm, none is gaining or losing entries. */
export type ListScope = "all" | "all when calm" | readonly string[];

export interface Listings {
  /** Of the top folder. Another means that the volume was made anew. */
  identity: string;
  /**
   * Each folder that is not as it was last reported, with a name and a signature for each entry, and
   * NUL between them. A folder that has gone has no entries. The first report has every folder.
   */
  folders: [path: string, entries: string][];
}

/** The first `length` bytes from `offset`, of a file that is as `signature` says or has only grown. */
export interface FilePiece {
  path: string;
  signature: Signature;
  offset: number;
  length: number;
}

/** A change to `path`, valid only while that still holds `expected`. */
export interface Operation {
  path: string;
  expected?: Signature;
  /** What the other side has there. Absent for a removal. */
  wanted?: Signature;
  mode?: number;
  /** The file has this many of the wanted bytes already, and stays in place for the rest. */
  kept?: number;
  /** It becomes another name of this file. */
  twin?: string;
  /** Its folder has been made in this same pass. */
  isInNewFolder?: boolean;
  /** For a file: which of its bytes come with this. */
  offset?: number;
  length?: number;
}

/** The path had changed and is `stale`, or it `failed` for a reason that the system gave. */
export type Setback = { result: "stale" } | { result: "failed"; reason: string };

/** With `more`, further bytes are to come. */
export type Written = { result: "done"; now?: Signature } | { result: "more" } | Setback;

export interface End {
  list(scope: ListScope): Promise<Listings>;
  /** `bytes` has the pieces that met no setback. */
  read(pieces: FilePiece[]): Promise<{ setbacks: (Setback | null)[]; bytes: Uint8Array }>;
  digests(pieces: FilePiece[]): Promise<(string | Setback)[]>;
  write(operations: Operation[], bytes: Uint8Array): Promise<Written[]>;
  /** Removes what could never cross, whatever it holds. Only the user's word leads to this. */
  discard(path: string): Promise<void>;
}
