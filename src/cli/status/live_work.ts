/** How far a live sandbox's work has come, and what of it waits for the user. */

import { pathOf } from "../../workspace/sync/unreviewed.ts";
import { readState } from "../../workspace/covers/store/state.ts";
import { endOf, isDenied, parseRecords, readSince } from "../../network/gateway/traffic.ts";
import { lastValue } from "../../git/config.ts";
import { LIVE_RULES, NO_LIVE_RULES } from "../../network/slices.ts";
import { madeWorktreeAt } from "../../config/project/made_worktree.ts";
import { toText } from "../../../lib/bytes.ts";
import { flush } from "../../workspace/sync/flush.ts";
import { Sandbox } from "../../sandbox/sandbox.ts";
import { TRAFFIC_LOG } from "../../network/gateway/protocol.ts";
import { matchesName } from "../../../lib/glob.ts";
import { repositoryOf } from "../../git/layout.ts";
import { openInert } from "../../git/inert.ts";
import { TOOLS } from "../../config/tables/tools.ts";

const LOG_BYTES = 256 * 1024;

/** The changes to review, the conflicts, and the hosts that were refused. */
export interface Waits {
  review: number;
  conflicts: number;
  refused: string[];
}

/** Its commits are counted from the checkout that it was made from, or else from its upstream. */
export async function checkoutOf(
  { record }: Sandbox,
): Promise<{ branch: string | null; ahead: number | null; changed: number }> {
  const top = repositoryOf(record.workspace.source)!;
  const [{ git, settings }, made] = [await openInert(top), madeWorktreeAt(top)];
  const [ref, rows] = await Promise.all([
    git.ask(["symbolic-ref", "--quiet", "HEAD"]),
    git.fields(["status", "--porcelain", "-z", "--no-renames", "--ignore-submodules=all"]),
  ]);
  const branch = ref?.replace(/^refs\/heads\//, "");
  const [remote, merged] = ["remote", "merge"].map((it) =>
    lastValue(settings, `branch.${branch}.${it}`)
  );
  const upstream = remote === "."
    ? merged
    : merged?.replace("refs/heads/", `refs/remotes/${remote}/`);
  const base = made
    ? await (await openInert(made.top)).git.resolve("HEAD")
    : upstream && await git.resolve(upstream);
  const ahead = base ? Number(await git.line(["rev-list", "--count", `${base}..HEAD`])) : null;
  const changed = rows.filter((row) => !made?.given?.[toText(row.slice(3))]).length;
  return { branch: branch ?? null, ahead, changed };
}

/** Those that were refused for want of a rule, and have had none since. */
function refusedHosts(sandbox: Sandbox): string[] {
  const path = sandbox.slot.path(TRAFFIC_LOG);
  const end = endOf(path);
  const records = parseRecords(
    readSince(path, { ...end, offset: Math.max(0, end.offset - LOG_BYTES) }).lines,
  );
  const { allow, deny } = sandbox.read(LIVE_RULES) ?? NO_LIVE_RULES;
  const settled = [
    ...Object.values(TOOLS).flatMap(({ background = [] }) => background),
    ...[...allow, ...deny].map(({ host }) => host),
  ];
  return [...new Map(records.map((it) => [it["sandbox.host"], it]))]
    .filter(([host, it]) =>
      isDenied(it) && it["sandbox.rule"] === "default" &&
      !settled.some((known) => matchesName(known, host))
    )
    .map(([host]) => host);
}

export async function waitsOf(
  sandbox: Sandbox,
  isRunning: boolean,
): Promise<Waits> {
  const { conflicts = [], git = undefined } = isRunning ? await flush(sandbox) : {};
  const files =
    readState(sandbox.slot)?.covers.filter(({ changes }) => changes).map(({ path }) => path) ?? [];
  const review = new Set([...files, ...git?.unreviewed.map(pathOf) ?? []]).size;
  return { review, conflicts: conflicts.length, refused: refusedHosts(sandbox) };
}
