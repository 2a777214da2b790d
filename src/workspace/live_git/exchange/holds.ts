/** What a pass does about the gate's verdicts, and what it says of them. */

import { type Bytes, toText } from "../../../../lib/bytes.ts";
import type { Change } from "../../../../lib/git.ts";
import { some } from "../../../../lib/wording.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import type { Held } from "./baseline.ts";
import type { TipVerdict, Verdict } from "./gate.ts";
import { isTracking, type Move, shortName } from "./merge.ts";
import type { Staging } from "./staging.ts";
import { versionOf } from "./users_versions.ts";

const pathsOf = (changes: readonly Change[]): string[] => [
  ...new Set(changes.map(({ path }) => toText(path))),
];

function placeOf(key: Bytes): string {
  return key.startsWith("stash ")
    ? "a stash"
    : `a commit on ${shortName(key.replace(/^refs\/(tags|remotes)\//, ""))}`;
}

/** HEAD on a branch, and a remote's branch, as a rule only repeat what is said of a branch. */
function withoutEchoes(verdicts: readonly TipVerdict[]): TipVerdict[] {
  const isEcho = ({ key }: TipVerdict) => key === "HEAD" || isTracking(key);
  const named = verdicts.filter((it) => !isEcho(it));
  const oids = new Set(named.map(({ oid }) => oid));
  return [...named, ...verdicts.filter((it) => isEcho(it) && !oids.has(it.oid))];
}

/** The keys that take the host's value again, so that no commit inside changes one of `paths`. */
export function keysToDiscard(
  verdicts: readonly TipVerdict[],
  paths: ReadonlySet<Bytes>,
  { host, inner }: Record<"host" | "inner", RepositoryState>,
): Bytes[] {
  const keys = verdicts.filter(({ unreviewed }) => unreviewed.some(({ path }) => paths.has(path)))
    .map(({ key }) => key);
  // HEAD stays on its branch, unless that goes altogether.
  const leaves = keys.includes(inner.head)
    ? !host.refs.has(inner.head)
    : keys.includes("HEAD") && !inner.head.startsWith("refs/");
  return [...keys.filter((key) => key !== "HEAD"), ...leaves ? ["HEAD"] : []];
}

/** Keeps those entries inside. At the paths that are `discarded`, they are unstaged there. */
export function withholding(
  staging: Staging,
  { harmful, unreviewed }: Verdict,
  discarded: ReadonlySet<Bytes>,
): Staging {
  const staying = new Set([...harmful, ...unreviewed]);
  const undone = unreviewed.filter(({ path }) => discarded.has(path))
    .map(({ path, before, after }) => ({ path, before: after, after: before }));
  return {
    ...staging,
    host: staging.host.filter((it) => !staying.has(it)),
    inner: [...staging.inner, ...undone],
  };
}

/** Each version comes once. `moves` are those that the verdicts have stopped. */
export function heldOf(
  verdicts: readonly TipVerdict[],
  staged: readonly Change[],
  moves: readonly Move[],
): Held | undefined {
  const changes = new Map<Bytes, Held["changes"][number]>();
  const add = (change: Change, place?: string) =>
    changes.getOrInsertComputed(versionOf(change), () => ({ ...change, place }));
  for (const { key, unreviewed } of withoutEchoes(verdicts)) {
    for (const change of unreviewed) add(change, placeOf(key));
  }
  for (const change of staged) add(change);
  if (!changes.size) return undefined;
  const refused = new Set(verdicts.filter(({ harmful }) => harmful.length).map(({ key }) => key));
  return {
    changes: [...changes.values()],
    moves: moves.filter(({ key }) => !refused.has(key))
      .map(({ key, from, to }) => ({ key, from, to: to! })),
  };
}

export function refusals(verdicts: readonly TipVerdict[]): string[] {
  const lines = withoutEchoes(verdicts.filter(({ harmful }) => harmful.length)).map((it) =>
    `${placeOf(it.key)}, since a checkout of its ${some(pathsOf(it.harmful), 3)} would write ` +
    "over a hidden secret. Have the agent take that out of each commit that has it"
  );
  return [...new Set(lines)];
}

export function unstagedSecrets({ harmful }: Verdict): string[] {
  const names = some(pathsOf(harmful), 3);
  return names
    ? [
      `the agent staged ${names}, where a secret is hidden. Have it unstage that with \`git reset\``,
    ]
    : [];
}
