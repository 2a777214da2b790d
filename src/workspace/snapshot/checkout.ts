/** Moves the user's branch, index and files together, or not at all. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { ifPresent, lstat, readText, remove, stat } from "../../../lib/files.ts";
import { type Bytes, toText } from "../../../lib/bytes.ts";
import { type Change, foldersAbove, type Git, modeOf, oidOf } from "../../../lib/git.ts";
import { randomHex } from "../../../lib/hash.ts";
import { dirname, join } from "node:path";
import type { Journal, Ledger } from "./ledger.ts";
import { Collision } from "./replay.ts";
import { emptyTree, type UserRepository } from "./user_repository.ts";
import { ProgramFailed } from "../../../lib/process.ts";

/** The user got there first. Nothing is wrong, and the next try starts from where they are. */
export class Overtaken extends Error {}

/** Git does not always say why it could not write a file. */
const UNWRITTEN = /unable to write file|No space left on device/;

/** To look into a submodule, git would start another git there, under that one's own config. */
const NAMES = ["--name-only", "-z", "--ignore-submodules=dirty"];

const fullDisk = ({ root }: UserRepository, words: string): Failure =>
  new Failure(
    `there is no space left for the files in ${root} (${words.split("\n")[0]})`,
    "Free some space on that disk, then run `sandbox sync`.",
  );

/** A git on a fresh copy of the user's index. The copy keeps its time, by which git judges its entries. */
async function onIndexCopy({ git, gitDir }: UserRepository, path: string): Promise<Git> {
  const index = join(gitDir, "index");
  const time = stat(index)?.mtime;
  remove(path);
  if (time) {
    Deno.copyFileSync(index, path);
    Deno.utimeSync(path, time, time);
  }
  const copy = git.with({ GIT_INDEX_FILE: path });
  await copy.run(["update-index", "-q", "--unmerged", "--ignore-submodules", "--refresh"]);
  return copy;
}

/** Throws if the changes would cost the user anything that is not committed, ignored files too. */
export async function checkWorkingTree(
  repository: UserRepository,
  tip: string | undefined,
  changes: readonly Change[],
  scratch: string,
): Promise<void> {
  const copy = await onIndexCopy(repository, join(scratch, "index-copy"));
  const added = changes.filter(({ before }) => !before);
  const onlyAdded = repository.git.with({ GIT_INDEX_FILE: join(scratch, "index-added") });
  const [unstaged, staged, present = [], inTheWay = []] = await Promise.all([
    copy.fields(["diff-files", ...NAMES]),
    copy.fields(["diff-index", "--cached", ...NAMES, tip ?? await emptyTree(copy)]),
    ...added.length
      ? await onlyAdded.stage(added).then(() => [
        onlyAdded.fields(["diff-files", ...NAMES, "--diff-filter=d"]),
        onlyAdded.fields(["ls-files", "--killed", "-z"]),
      ])
      : [],
  ]);
  const touched = new Set(changes.map(({ path }) => path));
  const edited = [...unstaged, ...staged].find((path) => touched.has(path));
  if (edited) {
    throw new Collision(
      edited,
      "has uncommitted changes, and the agent changes it too",
      "Commit, stash or discard them.",
    );
  }
  const deleted = new Set(changes.filter(({ after }) => !after).map(({ path }) => path));
  const untracked = [...present, ...inTheWay].find((path) => !deleted.has(path));
  if (untracked) {
    const remedy = "Move yours aside, or have the agent remove its own.";
    throw new Collision(
      untracked,
      "is an untracked or ignored file of yours where the agent adds one",
      remedy,
    );
  }
}

/** Takes git's own lock on the index. It names our journal's index, so that we know it after a crash. */
function lockIndex({ indexLock }: UserRepository, index: string): void {
  // A link makes the lock and its content appear together.
  Deno.writeTextFileSync(`${index}.claim`, index);
  try {
    Deno.linkSync(`${index}.claim`, indexLock);
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) {
      throw new Overtaken("git is busy in your repository");
    }
    Deno.writeTextFileSync(indexLock, index, { createNew: true });
  }
}

function holdsLock({ indexLock }: UserRepository, index: string): boolean {
  return (stat(indexLock)?.size ?? Infinity) < 8192 && readText(indexLock) === index;
}

async function changesOf({ git }: UserRepository, { from, to }: Journal): Promise<Change[]> {
  if (from) return (await git.changes([[from, to]]))[0]!;
  return [...await git.files(to)].map(([path, after]) => ({ path, after }));
}

/** Whether the file is the first few blocks of what git was writing, as a full disk leaves it. */
async function isCutShort(
  { git, root }: UserRepository,
  { path, after }: Change,
): Promise<boolean> {
  const file = join(root, toText(path));
  const info = lstat(file);
  if (!info?.isFile || info.size % 512 !== 0 || !modeOf(after!).startsWith("100")) return false;
  const { bytes } = await git.run(
    ["cat-file", "--filters", `--path=${toText(path)}`, oidOf(after!)],
    undefined,
    Infinity,
  );
  return info.size < bytes.length && Deno.readFileSync(file).every((it, at) => it === bytes[at]);
}

/** Puts back the files that an unfinished move has written. Whatever else is there is the user's. */
async function rollBack(
  repository: UserRepository,
  journal: Journal,
  scratch: string,
): Promise<void> {
  const changes = await changesOf(repository, journal);
  const on = async (name: string, entries: Change[]) => {
    remove(join(scratch, name));
    const git = repository.git.with({ GIT_INDEX_FILE: join(scratch, name) });
    await git.stage(entries);
    await git.run(["update-index", "-q", "--ignore-submodules", "--refresh"]);
    return git;
  };
  const differing = async (git: Git) => new Set(await git.fields(["diff-files", ...NAMES]));
  const written = changes.filter(({ after }) => after);
  const notNew = await differing(await on("index-new", written));
  const old = await on(
    "index-old",
    changes.filter(({ before }) => before).map(({ path, before }) => ({ path, after: before })),
  );
  const notOld = await differing(old);
  for (const change of written) {
    const { path, before } = change;
    const isUntouched = before && !notOld.has(path);
    if (notNew.has(path) && (isUntouched || !await isCutShort(repository, change))) continue;
    const removeEmpty = (name: Bytes) =>
      ifPresent(() => Deno.removeSync(join(repository.root, toText(name))));
    try {
      [path, ...foldersAbove(path).reverse()].forEach(removeEmpty);
    } catch { /* A folder that still holds something stays. */ }
  }
  const inProject = (path: Bytes) => join(repository.root, toText(path));
  const missing = changes.filter(({ path, before }) => before && !lstat(inProject(path)));
  // Without --force this writes only what is missing, and says no for the rest.
  const { stderr } = await old.attempt(["checkout-index", "--all", "--quiet"]);
  if (!UNWRITTEN.test(stderr)) return;
  // The journal stays, and a later pass fills the gaps. Half a file it would take for an edit.
  for (const { path, before } of missing) {
    if (await isCutShort(repository, { path, after: before })) remove(inProject(path));
  }
  throw fullDisk(repository, stderr);
}

/** Ends the journal's promotion, whether it went well, failed or was cut short by a crash. */
export async function settle(repository: UserRepository, ledger: Ledger): Promise<boolean> {
  const { journal, branch } = ledger.entries;
  if (!journal) return false;
  const tip = await repository.tip(branch);
  const hasLanded = tip === journal.to ||
    !!tip && !!await repository.git.resolve(`${journal.to}^{commit}`) &&
      await repository.git.isAncestor(journal.to, tip);
  const { index } = journal;
  if (index) {
    const isLocked = holdsLock(repository, index);
    if (lstat(index) && await repository.currentBranch() === branch) {
      if (!hasLanded) await rollBack(repository, journal, ledger.folder);
      else if (isLocked) Deno.renameSync(index, join(repository.gitDir, "index"));
      // The user has removed our lock, and may have used the index since.
      else if (tip === journal.to) await repository.git.stage(await changesOf(repository, journal));
    }
    [index, `${index}.lock`, `${index}.claim`].forEach(remove);
    if (isLocked) remove(repository.indexLock);
  }
  const last = { at: new Date().toISOString(), commit: journal.to, commits: journal.commits };
  ledger.update({
    journal: undefined,
    ...hasLanded ? { promoted: journal.inner, isUnborn: false, last } : {},
  });
  return hasLanded;
}

/** The objects of `move.to` must be in the user's repository already. */
export async function advance(
  repository: UserRepository,
  ledger: Ledger,
  move: Journal,
  isCheckedOut: boolean,
): Promise<void> {
  const { branch } = ledger.entries;
  const index = isCheckedOut
    ? join(dirname(repository.indexLock), `index.${randomHex(6)}.next`)
    : undefined;
  ledger.update({ journal: { ...move, index } });
  try {
    if (index) {
      lockIndex(repository, index);
      const [current, tip] = await Promise.all([
        repository.currentBranch(),
        repository.tip(branch),
      ]);
      if (current !== branch || tip !== move.from || repository.operationInProgress()) {
        throw new Overtaken("your repository changed meanwhile");
      }
      const copy = await onIndexCopy(repository, index);
      const trees = [move.from ?? await emptyTree(copy), move.to];
      const dryRun = await copy.attempt(["read-tree", "-m", "-u", "--dry-run", ...trees]);
      if (dryRun.code !== 0) {
        // Nothing was written, so nothing may be taken back.
        remove(index);
        throw new Collision(
          "git",
          `will not update your files: ${dryRun.stderr}`,
          "Commit, stash or discard your changes.",
        );
      }
      await copy.run(["read-tree", "-m", "-u", ...trees]).catch((error) => {
        const isFull = error instanceof ProgramFailed && UNWRITTEN.test(error.stderr);
        throw isFull ? fullDisk(repository, error.message) : error;
      });
    }
    const update = [`refs/heads/${branch}`, move.to, move.from ?? ""];
    await repository.git.run(["update-ref", "-m", "promote the agent's commits", ...update]).catch(
      (error) => {
        const hasMoved = error instanceof ProgramFailed && /cannot lock ref/.test(error.stderr);
        throw hasMoved ? new Overtaken(describeError(error)) : error;
      },
    );
  } finally {
    await settle(repository, ledger);
  }
}
