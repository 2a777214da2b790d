/** The mounts that a config asks for, before any feature has had its say. */

import type { Config } from "../config/model.ts";
import type { AskedBind } from "./record.ts";
import ignore from "ignore";
import type { Mount } from "../config/model.ts";

/** A mount's source that the engine cannot see. */
export interface Unshared {
  source: string;
  isFile: boolean;
}

/** A phantom user could not write to the user's files anyway. */
export function askedMounts({ workspace, mounts, user }: Config): Mount[] {
  const { source, target, readonly, exclude } = workspace;
  const live = { source, target, exclude, readonly: readonly || user === "phantom" };
  return [...workspace.mode === "live" ? [live] : [], ...mounts];
}

export function askedBinds(config: Config, unshared: readonly Unshared[] = []): AskedBind[] {
  return askedMounts(config).map(({ exclude, ...bind }) => {
    const isShared = !unshared.some(({ source }) => source === bind.source);
    const showsGit = !ignore().add(exclude).ignores(".git/");
    return exclude.length || !isShared ? { ...bind, copy: { showsGit, exclude } } : bind;
  });
}
