/**
 * Gives the sandbox's index the marks by which the user's git overlooks a file, as a sparse checkout
 * sets them. Without them, `git commit -a` inside would delete or publish that file. None come back,
 * since they would hide the agent's edits from the user. A hidden secret that is tracked gets them too.
 */

import { type Bytes, toByteString, toText } from "../../../../lib/bytes.ts";
import { ifReadable, lstat } from "../../../../lib/files.ts";
import { quotedPath } from "../../../../lib/git.ts";
import { sha256 } from "../../../../lib/hash.ts";
import { join } from "node:path";
import type { HostRepository } from "../../../git/host_repository.ts";
import { overlookedIn, type Pair } from "./pair.ts";
import type { RepositoryState } from "../../../git/repository_state.ts";
import type { Baseline } from "./baseline.ts";
import setMarks from "./set_marks.sh" with { type: "text" };
import { isTrue } from "../../../git/config.ts";

type Marks = NonNullable<Baseline["marks"]>;

/** Each row is a letter, a space and a path. S is for skip-worktree, and lower case for assume-unchanged. */
const LIST = ["ls-files", "-v", "-z"];

const isSkipped = (letter: string): boolean => /s/i.test(letter);
const isAssumed = (letter: string): boolean => /[a-z]/.test(letter);

const secretsOf = (pair: Pair): string | undefined => overlookedIn(pair).join("\0") || undefined;

/** A stand-in gets both marks, since a sparse checkout takes the first off any file that is there. */
async function rowsOf(pair: Pair, host: HostRepository, state: RepositoryState): Promise<Bytes[]> {
  const secrets = new Set(overlookedIn(pair));
  const rows = state.indexSum === "none" ? [] : await host.git.fields(LIST);
  return rows.map((row) => secrets.has(row.slice(2)) ? `s${row.slice(1)}` : row);
}

/** A filter's program stays out, and git gives up altogether at a file whose filter is required. */
export async function needingFilters({ git, settings }: HostRepository): Promise<Bytes[]> {
  const names = settings.flatMap(({ key, value }) =>
    isTrue(value) && /^filter\.(?!lfs\.)([\w-]+)\.required$/.exec(key)?.[1] || []
  );
  const patterns = names.map((it) => `:(attr:filter=${it})`);
  return names.length ? [...new Set(await git.fields(["ls-files", "-z", "--", ...patterns]))] : [];
}

async function marksOf(pair: Pair, state: RepositoryState, rows: readonly Bytes[]): Promise<Marks> {
  const digest = await sha256(rows.filter((row) => /^[Sa-z]/.test(row)).join("\0"));
  return { indexSum: state.indexSum, digest, secrets: secretsOf(pair) };
}

export async function readMarks(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
): Promise<Marks> {
  return marksOf(pair, state, await rowsOf(pair, host, state));
}

export function hasMarks(pair: Pair, { indexSum }: RepositoryState, marks?: Marks): boolean {
  return marks?.indexSum === indexSum && marks.secrets === secretsOf(pair);
}

/** The sandbox's rows are hostile, so only paths that the host's index has too are looked at. */
function differences(pair: Pair, outside: readonly Bytes[], inside: readonly Bytes[]): Bytes[] {
  const letters = new Map(inside.map((row) => [row.slice(2), row[0]!]));
  const isThere = (path: Bytes) =>
    !pair.isLeftOut?.(path) &&
    ifReadable(() => lstat(join(pair.repository.worktree, toText(path))));
  return outside.flatMap((row) => {
    const [wanted, path] = [row[0]!, row.slice(2)];
    const had = letters.get(path) ?? wanted;
    return [
      isSkipped(wanted) && !isSkipped(had) && "skip-worktree",
      !isSkipped(wanted) && isSkipped(had) && isThere(path) && "no-skip-worktree",
      isAssumed(wanted) && !isAssumed(had) && "assume-unchanged",
      !isAssumed(wanted) && isAssumed(had) && "no-assume-unchanged",
    ].filter(Boolean).map((mark) => `${mark} ${quotedPath(path)}\n`);
  });
}

/** The agent's own marks stay until the user changes theirs. Throws if git inside is at work. */
export async function followMarks(
  pair: Pair,
  host: HostRepository,
  state: RepositoryState,
  before?: Marks,
): Promise<Marks> {
  const rows = await rowsOf(pair, host, state);
  const marks = await marksOf(pair, state, rows);
  if (marks.digest === before?.digest) return marks;
  const inside = toByteString((await pair.inner.run('git "$@"', LIST)).bytes).split("\0");
  const changes = differences(pair, rows, inside);
  if (changes.length) await pair.inner.run(setMarks, [], changes.join(""));
  return marks;
}
