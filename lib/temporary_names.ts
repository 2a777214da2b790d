/** The names of the files that we make for a moment among the user's, or in a volume. */

/** The start of the name of a file that is being written. No such file ever crosses. */
export const TEMPORARY = ".sync-tmp-";

/** Keeps a new volume from being empty, which an engine takes as leave to fill it and to own it. */
export const CLAIM = `${TEMPORARY}claim`;

const OURS = new RegExp(`(^|/)\\${TEMPORARY}([\\da-f]{12,16}|claim)$`);

/** A file of the user's or the agent's whose name only starts alike is none. */
export const isTemporary = (path: string): boolean => path.includes(TEMPORARY) && OURS.test(path);
