/** The changed files that this process has named already, as git's line on a commit that waits does. */
export const namedAlready = new Set<string>();
