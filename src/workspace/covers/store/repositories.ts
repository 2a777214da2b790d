/** `repositories.json`: each `.git` in the shared folders that the container has no volume for. */

import { join } from "node:path";
import { readStored, writeStored } from "../../../../lib/stored.ts";
import { relocated } from "../../../config/project/index.ts";
import type { Sandbox } from "../../../sandbox/sandbox.ts";
import * as v from "valibot";

/** Each is filled at the start, and looked at before and after every command. The rest are read-only. */
export const MAX_OWN_FOLDERS = 50;

const flag = v.optional(v.boolean());

const LISTED = v.object({
  /** Names the sandbox's own git folder, and what the two sides agree on. It outlasts a move. */
  id: v.string(),
  /** On the host. */
  worktree: v.string(),
  /** That of its `.git`, which may be a file or a link too. */
  identity: v.string(),
  isUsers: flag,
  /** What lies over it. Without one the agent can write it. A mount's own repository is `top`. */
  cover: v.optional(v.picklist(["own", "read-only", "top"])),
  /** It has been out of the agent's reach ever since it was last searched for traps. */
  isTrusted: flag,
  /** Since when the sandbox's own git folder reads its objects where they are. */
  lentAt: v.optional(v.number()),
  /** For one of the agent's: its reflog as the last command left it. */
  stamp: v.optional(v.string()),
  /** The user has deleted or replaced it, and the sandbox's own may still hold work. */
  isGone: flag,
});

export type Listed = v.InferOutput<typeof LISTED>;

const FORMAT = {
  version: 1,
  shape: v.object({ project: v.string(), repositories: v.array(LISTED) }),
  remedy: "Run `sandbox down --save FILE`, and start again.",
};

export const listFile = ({ slot }: Sandbox): string => slot.path("repositories.json");

export const dotGitOf = ({ worktree }: Pick<Listed, "worktree">): string => join(worktree, ".git");

export function readRepositories(sandbox: Sandbox): Listed[] {
  const { project, repositories = [] } = readStored(listFile(sandbox), FORMAT) ?? {};
  const now = sandbox.record.project;
  return !project || project === now ? repositories : relocated(repositories, project, now);
}

export function writeRepositories(sandbox: Sandbox, repositories: readonly Listed[]): void {
  writeStored(listFile(sandbox), FORMAT, { project: sandbox.record.project, repositories });
}
