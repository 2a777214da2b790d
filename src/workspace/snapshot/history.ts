/**
 * Reads any inner history as a straight line of changes, from the commit that the user has to the
 * agent's newest. Merges, amends, rebases and resets all end at exactly the agent's tree.
 */

import { Failure } from "../../../lib/errors.ts";
import type { Bytes } from "../../../lib/bytes.ts";
import type { Change, Git } from "../../../lib/git.ts";
import { lines } from "../../../lib/text.ts";
import { compose } from "../../git/changes.ts";

/** One commit to be made on the user's branch. */
export interface Step {
  message: Bytes;
  /** The author's date, as git writes it. */
  date?: string;
  changes: Change[];
}

/** The steps from one commit on the agent's main to the next. Progress is recorded by batch. */
export interface Batch {
  from: string;
  to: string;
  steps: Step[];
}

interface Commit {
  id: string;
  parents: string[];
  date: string;
  message: Bytes;
}

const MAX_COMMITS = 20_000;

const signature = ({ date, message }: Commit): string => `${date} ${message}`;

/** Parents before children. */
async function log(git: Git, range: readonly string[]): Promise<Commit[]> {
  const format = ["-z", "--format=%H%x00%P%x00%ad%x00%B", "--date=raw", "--encoding=UTF-8"];
  const order = ["--topo-order", "--reverse", `--max-count=${MAX_COMMITS + 1}`];
  const fields = await git.fields(["log", ...format, ...order, ...range]);
  if (fields.length > 4 * MAX_COMMITS) {
    throw new Failure(`more than ${MAX_COMMITS} commits are waiting`, "Inside, squash them.");
  }
  return Array.from({ length: fields.length / 4 }, (_, index) => {
    const [id = "", parents = "", date = "", message = ""] = fields.slice(4 * index, 4 * index + 4);
    return { id, parents: parents.split(" ").filter(Boolean), date, message };
  });
}

/**
 * Splits the change that a merge brings into the commits that it merged, as far as each still
 * applies as it was made. The rest, hand-made resolutions too, goes under the merge's own message.
 */
function unfold(whole: Step, merged: readonly Step[]): Step[] {
  const left = new Map(whole.changes.map((change) => [change.path, change]));
  const steps = merged.filter(({ changes }) => {
    if (!changes.every(({ path, before }) => left.has(path) && left.get(path)!.before === before)) {
      return false;
    }
    for (const { path, after } of changes) left.set(path, { ...left.get(path)!, before: after });
    return true;
  });
  const rest = compose([[...left.values()]]);
  return rest.length ? [...steps, { ...whole, changes: rest }] : steps;
}

/** The user's own changes, come back through a merged offer, are not the agent's to bring. */
async function sinceOffer(
  git: Git,
  offer: string,
  to: string,
  changes: Change[],
): Promise<Change[]> {
  const base = await git.line(["rev-parse", `${offer}^1`]);
  const [users = [], since = []] = await git.changes([[base, offer], [offer, to]]);
  const theirs = new Set(users.map(({ path }) => path));
  return [
    ...changes.filter(({ path }) => !theirs.has(path)),
    ...since.filter(({ path }) => theirs.has(path)),
  ];
}

/**
 * The commits of main's own line at which the user's branch can stop. Those before the line takes in
 * what the user already has would each undo some of it for a moment, so they are passed over.
 */
function stops(
  commits: readonly Commit[],
  tip: string,
  bases: readonly string[],
  seen: ReadonlySet<string>,
): Commit[] {
  const byId = new Map(commits.map((commit) => [commit.id, commit]));
  const line: Commit[] = [];
  for (let commit = byId.get(tip); commit; commit = byId.get(commit.parents[0]!)) line.push(commit);
  line.reverse();
  const joins = bases.map((base) => {
    const heirs = new Set([base]);
    for (const { id, parents } of commits) if (parents.some((it) => heirs.has(it))) heirs.add(id);
    return line.findIndex(({ id }) => heirs.has(id));
  });
  return line.slice(Math.max(0, ...joins, line.findLastIndex((it) => seen.has(signature(it)))));
}

/** `offer` is the newest commit of `sync --from-host` that `tip` holds and `promoted` does not. */
export async function pendingBatches(
  git: Git,
  promoted: string,
  tip: string,
  offer?: string,
): Promise<Batch[]> {
  if (tip === promoted) return [];
  const bases = offer ? [promoted, offer] : [promoted];
  const [commits, dropped] = await Promise.all([
    log(git, [tip, "--not", ...bases]),
    log(git, [promoted, "--not", tip]),
  ]);
  const seen = new Set(dropped.map(signature));
  const line = stops(commits, tip, bases, seen);
  if (!line.length) {
    const subjects = dropped.map(({ message }) => `- ${lines(message)[0] ?? ""}\n`).join("");
    line.push({
      id: tip,
      parents: [],
      date: "",
      message: `Take back earlier changes\n\n${subjects}`,
    });
  }
  const stopAt = new Map(line.map(({ id }, index) => [id, index]));
  const sideCommits = commits.filter((it) =>
    !stopAt.has(it.id) && it.parents.length === 1 && !seen.has(signature(it))
  );
  const starts = [promoted, ...line.map(({ id }) => id)];
  const diffs = await git.changes([
    ...line.map(({ id }, index) => [starts[index]!, id] as const),
    ...sideCommits.map(({ id, parents }) => [parents[0]!, id] as const),
  ]);
  if (offer) diffs[0] = await sinceOffer(git, offer, line[0]!.id, diffs[0]!);

  // Each other commit belongs to the first stop that holds it.
  const owner = new Map(stopAt);
  for (const { id, parents } of commits.toReversed()) {
    for (const parent of parents.filter((it) => !stopAt.has(it))) {
      owner.set(parent, Math.min(owner.get(parent) ?? Infinity, owner.get(id)!));
    }
  }
  const step = ({ message, date }: Commit, changes: Change[]): Step => ({
    message,
    date: date || undefined,
    changes,
  });
  const merged = Map.groupBy(
    sideCommits.map((commit, index) => ({
      at: owner.get(commit.id),
      ...step(commit, diffs[line.length + index]!),
    })),
    ({ at }) => at,
  );
  return line.map((commit, index) => {
    const whole = step(commit, diffs[index]!);
    const isPlain = commit.parents.length === 1 && commit.parents[0] === starts[index];
    return {
      from: starts[index]!,
      to: commit.id,
      steps: isPlain ? [whole] : unfold(whole, merged.get(index) ?? []),
    };
  });
}
