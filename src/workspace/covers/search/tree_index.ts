/**
 * Keeps track of the few entries of a tree that may need a cover. A look asks each folder for its
 * time, and reads only those that have changed. The kernel's events would be quicker, but it drops
 * them unannounced, and Deno's watcher hangs on a named pipe that the agent makes.
 */

import { isSameJson } from "../../../../lib/json.ts";
import { Pacer } from "../../../../lib/time.ts";
import { secretNameOf } from "../../../host/likely_secrets.ts";
import { holdsPackages } from "../../paths/run_names.ts";
import { infoOf, isSettling } from "../store/stamps.ts";

/** Absolute paths. */
export interface Noted {
  /** Files and links with a secret's name. */
  secretNames: string[];
  hostRun: string[];
  /** Folders with a `.git`. */
  worktrees: string[];
  /** Folders that git would take for a repository's own, whatever they are called. */
  gitFolders: string[];
  /** The user's own folders that cannot be listed. */
  unlisted: string[];
}

interface Folder {
  /** Absent while it could still change unseen. */
  stamp?: string;
  folders: string[];
  noted: [keyof Noted, string][];
}

export interface IndexRules {
  isHostRun(path: string, isFolder: boolean): boolean;
  enters(folder: string): boolean;
}

export class TreeIndex {
  #folders = new Map<string, Folder>();
  noted: Noted = { secretNames: [], hostRun: [], worktrees: [], gitFolders: [], unlisted: [] };
  /** Goes up whenever `noted` changes. */
  version = 0;

  constructor(readonly roots: readonly string[], readonly rules: IndexRules) {}

  #read(path: string, info: Deno.FileInfo): Folder {
    const folder: Folder = { folders: [], noted: [] };
    let entries: Deno.DirEntry[];
    try {
      entries = [...Deno.readDirSync(path)];
    } catch (error) {
      const isClosed = error instanceof Deno.errors.PermissionDenied && info.uid === Deno.uid();
      return isClosed ? { ...folder, noted: [["unlisted", path]] } : folder;
    }
    const has = (name: string) => !!infoOf(`${path}/${name}`);
    const isGits = entries.some(({ name }) => name.toUpperCase() === "HEAD") &&
      (has("objects") && has("refs") || has("commondir"));
    if (isGits) folder.noted.push(["gitFolders", path]);
    for (const { name, isDirectory } of entries) {
      const inner = `${path === "/" ? "" : path}/${name}`;
      if (name.toLowerCase() === ".git") {
        folder.noted.push(["worktrees", path]);
      } else if (!holdsPackages(name) && !(isGits && name === "objects")) {
        if (this.rules.isHostRun(inner, isDirectory)) folder.noted.push(["hostRun", inner]);
        if (isDirectory && this.rules.enters(inner)) folder.folders.push(inner);
        if (!isDirectory && secretNameOf(inner)) folder.noted.push(["secretNames", inner]);
      }
    }
    return folder;
  }

  async refresh(): Promise<void> {
    const [before, now, pacer] = [this.#folders, new Map<string, Folder>(), new Pacer()];
    const ahead = [...this.roots];
    let hasRead = false;
    for (const path of ahead) {
      if (pacer.isDueAfter(64)) await pacer.rest();
      const info = infoOf(path);
      if (!info?.isDirectory) continue;
      const stamp = `${info.ino} ${Number(info.mtime)} ${Number(info.ctime)}`;
      let folder = before.get(path);
      if (folder?.stamp !== stamp) {
        folder = { stamp: isSettling(info) ? undefined : stamp, ...this.#read(path, info) };
        hasRead = true;
      }
      now.set(path, folder);
      for (const inner of folder.folders) ahead.push(inner);
    }
    this.#folders = now;
    if (hasRead || now.size !== before.size) this.#collect();
  }

  #collect(): void {
    const noted: Noted = {
      secretNames: [],
      hostRun: [],
      worktrees: [],
      gitFolders: [],
      unlisted: [],
    };
    for (const folder of this.#folders.values()) {
      for (const [list, path] of folder.noted) noted[list].push(path);
    }
    if (!isSameJson(noted, this.noted)) [this.noted, this.version] = [noted, this.version + 1];
  }
}
