/** Which updates a push may make. It is judged by what the remote says, and not by what the agent says. */

import { foldersAbove, isOid } from "../../../lib/git.ts";
import { matchesName } from "../../../lib/glob.ts";
import { isAbsent, type PushRuling, type Update } from "../../network/gateway/git/protocol.ts";
import type { Remote } from "./cache.ts";

const MAX_CREATED = 1000;

export interface PushRule {
  /** Patterns for branches that may be fast-forwarded, whoever created them. */
  branches: readonly string[];
  /** Whether the sandbox may rewrite and delete its own. */
  force: boolean;
}

export interface PushContext {
  rule: PushRule;
  remote: Remote;
  /** The branches that this sandbox created, each with the commit that it last pushed there. */
  created: ReadonlyMap<string, string>;
  /** False for what is not there. */
  isAncestor(older: string, newer: string): Promise<boolean>;
}

const HEADS = "refs/heads/";
const STEP = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.+@#=,-]*$/u;

/** Less than git allows: nothing that a refspec or a revision would read as something else. */
export function isPlainName(name: string): boolean {
  const steps = name.split("/");
  return steps.every((it) => STEP.test(it) && !/\.\.|\.$|\.lock$/.test(it)) &&
    !/^(refs|heads|tags|remotes)\/|^(\w+_)?HEAD$/i.test(name) && !isOid(name.toLowerCase());
}

/** A ref that people, or a filesystem that ignores case, would take the new branch for. */
function lookalike(name: string, refs: Iterable<string>): string | undefined {
  const fold = (text: string) => text.normalize("NFKC").toLowerCase();
  const branch = fold(HEADS + name);
  return [...refs].find((ref) => {
    const other = fold(ref);
    return other === branch || other === fold(`refs/tags/${name}`) ||
      other.endsWith(`/${branch}`) ||
      other.startsWith(`${branch}/`) || foldersAbove(branch).includes(`${other}`);
  });
}

const allow = (rule: string): PushRuling => ({ rule });
const refuse = (rule: string, why: string): PushRuling => ({ rule, refusal: `sandbox: ${why}` });

const INSTEAD = "push to a new branch";

export async function judge({ ref, from, to }: Update, context: PushContext): Promise<PushRuling> {
  const { rule, remote: { refs, head }, created, isAncestor } = context;
  if (!ref.startsWith(HEADS)) {
    return ref.startsWith("refs/tags/")
      ? refuse("git.tag", "tags may not be pushed")
      : refuse("git.name", "only branches may be pushed");
  }
  const name = ref.slice(HEADS.length);
  if (!isPlainName(name)) {
    return refuse("git.name", "a branch may not have this name; choose a plainer one");
  }
  const now = refs.get(ref);
  if (now !== (isAbsent(from) ? undefined : from) || !now && isAbsent(to)) {
    return refuse("git.stale", "the branch has changed on the remote; fetch first");
  }
  // A pattern is not enough for the default branch.
  const isNamed = rule.branches.includes(name);
  const isDefault = head?.ref
    ? [head.ref, ...head.aliases ?? []].includes(ref)
    : !!now && head?.oid === now;
  if (isDefault && !isNamed) {
    return refuse("git.default", `this is the default branch; ${INSTEAD}`);
  }
  if (!now) {
    if (!head && !isNamed) {
      return refuse(
        "git.default",
        "the remote has no default branch yet, and this could become it; the user must push first",
      );
    }
    const other = lookalike(name, refs.keys());
    if (other) return refuse("git.name", `the name clashes with ${other}; choose another`);
    return created.size < MAX_CREATED
      ? allow("git.new-branch")
      : refuse("git.new-branch", `this sandbox has created ${MAX_CREATED} branches`);
  }
  // One that was deleted or rewritten since, and so lacks our last push, is someone else's now.
  const last = created.get(ref);
  const isOwn = !isDefault && !!last && await isAncestor(last, now);
  const isListed = isNamed || rule.branches.some((it) => matchesName(it, name));
  if (!isOwn && !isListed) {
    return refuse("git.not-own", `this sandbox did not create the branch; ${INSTEAD}`);
  }
  if (!isAbsent(to) && await isAncestor(now, to)) {
    return allow(isOwn ? "git.own-branch" : "git.branches");
  }
  if (rule.force && isOwn) {
    return last === now
      ? allow("git.force")
      : refuse("git.force", `someone else has pushed to the branch; merge, or ${INSTEAD}`);
  }
  return isAbsent(to)
    ? refuse("git.delete", "branches may not be deleted")
    : refuse("git.force", `this is not a fast-forward; add commits on top, or ${INSTEAD}`);
}
