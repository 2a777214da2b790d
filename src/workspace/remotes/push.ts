/** A push from the sandbox: into the quarantine, past the rule, and on to the remote. */

import type { Git } from "../../../lib/git.ts";
import { lines } from "../../../lib/text.ts";
import { isAbsent, type Pushed, type Update } from "../../network/gateway/git/protocol.ts";
import {
  checkPack,
  ObjectsRefused,
  type ObjectTypes,
  overTransferLimit,
} from "../../git/quarantine.ts";
import type { Cache } from "./cache.ts";
import { readCreated, writeCreated } from "./created.ts";
import { judge, type PushRule } from "./push_rule.ts";
import { type Transport, UPSTREAM } from "./transport.ts";

const MAX_SAID = 40;
const PROGRESS = /\d+% \(\d+\/\d+\)/;

export interface Push {
  updates: readonly Update[];
  /** Nothing if it was larger than `maxBytes`. */
  pack: Uint8Array | undefined;
  maxBytes: number;
  rule: PushRule;
}

/** Gives the reason if the objects are broken, or if the new tips are not whole commits. */
async function admit(git: Git, { updates, pack, maxBytes }: Push): Promise<string | undefined> {
  if (!pack) return overTransferLimit(maxBytes);
  const wanted: ObjectTypes = new Map();
  for (const { ref, to } of updates.filter(({ to }) => !isAbsent(to))) {
    // An annotated tag is refused by the rule, in better words.
    wanted.set(to, ref.startsWith("refs/heads/") ? "commit" : wanted.get(to) ?? "any");
  }
  try {
    await checkPack(git, pack.length ? pack : undefined, { fsck: "tolerant", maxBytes, wanted });
  } catch (error) {
    if (!(error instanceof ObjectsRefused)) throw error;
    return error.message.slice(0, 500);
  }
}

/** By ref, the flag and the summary that `git push --porcelain` gives it. */
async function send(git: Git, transport: Transport, updates: readonly Update[]) {
  const { out, errors } = await transport.attempt(git, [
    ..."push --porcelain --progress --no-verify --no-recurse-submodules".split(" "),
    // The remote takes each only if the branch is still where it was when we judged it.
    ...updates.map(({ ref, from }) => `--force-with-lease=${ref}:${isAbsent(from) ? "" : from}`),
    UPSTREAM,
    ...updates.map(({ ref, to }) => `${isAbsent(to) ? "" : to}:${ref}`),
  ]);
  const rows = [...out.matchAll(/^([ +*=!-])\t[^\t:]*:([^\t]+)\t(.*)$/gm)];
  if (!rows.length) throw transport.failure(errors);
  // Only the server's own lines: git's, and a helper's, may repeat a token.
  const said = lines(errors.replaceAll("\r", "\n"))
    .filter((line) => line.startsWith("remote: ") && !PROGRESS.test(line))
    .map((line) => line.slice("remote: ".length).trimEnd()).slice(-MAX_SAID);
  const answers = new Map(rows.map(([, flag, ref, summary]) => [ref!, { flag, summary }]));
  return { answers, said };
}

/** One at a time for each cache. */
export async function push(cache: Cache, transport: Transport, request: Push): Promise<Pushed> {
  const { updates, rule } = request;
  const refuseAll = (rule: string, why: string): Pushed => ({
    results: updates.map(() => ({ rule, refusal: `sandbox: ${why}` })),
    said: [],
  });
  if (
    new Set(updates.map(({ ref }) => ref.normalize("NFKC").toLowerCase())).size < updates.length
  ) {
    return refuseAll("git.name", "the push names one ref twice");
  }
  const remote = await cache.refresh(transport);
  using scratch = cache.scratch([]);
  const { git } = scratch;
  const fault = await admit(git, request);
  if (fault) return refuseAll("git.objects", `the push was refused: ${fault}`);

  const created = new Map([...readCreated(cache.folder)].filter(([ref]) => remote.refs.has(ref)));
  // This fails on a full disk, before a branch is made that we could not remember.
  writeCreated(cache.folder, created);
  const isAncestor = (older: string, newer: string) =>
    git.isAncestor(older, newer).catch(() => false); // What is not there is nobody's ancestor.
  const results: Pushed["results"] = [];
  for (const update of updates) {
    results.push(await judge(update, { rule, remote, created, isAncestor }));
  }
  const allowed = updates.filter((_, index) => !results[index]!.refusal);
  if (!allowed.length) return { results, said: [] };

  const { answers, said } = await send(git, transport, allowed);
  for (const [index, { ref, from, to }] of updates.entries()) {
    const result = results[index]!;
    if (result.refusal) continue;
    const { flag = "!", summary = "the remote gave no answer" } = answers.get(ref) ?? {};
    if (flag === "!") result.failure = summary.replace(/^\[.*?\] \((.*)\)$/, "$1");
    else if (isAbsent(to)) created.delete(ref);
    // With "=", someone else has just made the same branch.
    else if (isAbsent(from) ? flag === "*" : result.rule !== "git.branches") created.set(ref, to);
  }
  writeCreated(cache.folder, created);
  return { results, said };
}
