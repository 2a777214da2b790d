/** A database and its journals are one thing. A part of it from each side would be a broken one. */

import type { Changes } from "./changes.ts";
import { parentOf, pathIn, SIDES } from "./end.ts";
import { isFile } from "./signature.ts";

/** SQLite's, DuckDB's and LMDB's, each beside the file whose name it extends. */
export const JOURNAL = /(-wal|-shm|-journal|\.wal|(?<=\.l?mdb)-lock)$/;

/** A folder with all the files of one of these is a database: LevelDB, PostgreSQL, LMDB, MongoDB, MySQL. */
export const MARKERS = [["CURRENT", "LOCK"], ["PG_VERSION"], ["lock.mdb"], ["WiredTiger"], [
  "ibdata1",
]];

/** Gives the function that names a path's database, by its main file or its folder. */
export function databasesIn(changes: Changes): (path: string) => string | undefined {
  const hasFile = (path: string) => SIDES.some((side) => isFile(changes.now(path)[side]));
  const [wholeFolders, journaled] = [
    new Map<string, string | undefined>(),
    new Map<string, Set<string>>(),
  ];
  const folderOf = (folder: string): string | undefined => {
    if (folder && !wholeFolders.has(folder)) {
      const isOne = () => MARKERS.some((all) => all.every((it) => hasFile(pathIn(folder, it))));
      wholeFolders.set(folder, folderOf(parentOf(folder)) ?? (isOne() ? folder : undefined));
    }
    return wholeFolders.get(folder);
  };
  const mainFilesIn = (folder: string): Set<string> => {
    if (!journaled.has(folder)) {
      const journals = changes.namesIn(folder).filter((name) => JOURNAL.test(name))
        .map((name) => pathIn(folder, name)).filter(hasFile);
      journaled.set(folder, new Set(journals.map((it) => it.replace(JOURNAL, "")).filter(hasFile)));
    }
    return journaled.get(folder)!;
  };
  return (path) => {
    const [folder, main] = [parentOf(path), path.replace(JOURNAL, "")];
    return folderOf(folder) ?? (mainFilesIn(folder).has(main) ? main : undefined);
  };
}
