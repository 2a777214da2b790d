import type { Bind } from "../engine/container.ts";

/** A mount as the config asks for it. */
export interface AskedBind extends Bind {
  /** Set where the sandbox gets a filtered copy. It has a repository unless `.git` is excluded. */
  copy?: { showsGit: boolean };
  /** Set for a subfolder of a repository: the way from its top. */
  prefix?: string;
}
