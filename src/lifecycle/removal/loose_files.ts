/**
 * Finds the files that the agent made and that no commit holds: those that git ignores, and those in
 * no repository. What can be made again is left out, and so are the places where logins are.
 */

import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { ancestry, isWithin } from "../../../lib/files.ts";
import { basename, dirname } from "node:path";
import type { Argv } from "../../../lib/process.ts";
import type { Engine } from "../../engine/engine.ts";
import { isRemade, REMADE } from "../../config/tables/remade.ts";
import { TOOLS } from "../../config/tables/tools.ts";
import { helperOf, imageOf } from "../../inside/volumes.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { writtenIn } from "../../inside/layer.ts";
import { beside, PROGRAM, type Runner } from "../../inside/runner.ts";
import trackedFiles from "./tracked_files.sh" with { type: "text" };

const LIMITS = { maxBytes: 256 * 1024 * 1024, timeoutMs: 600_000 };

/** The system's packages and ours, a home's dot-names, and Go's and other caches. */
const LEFT_OUT =
  /^\/(s?bin|boot|dev|etc|lib\w*|nix|proc|run|sys|usr|var(?!\/tmp\/)|opt\/(agents|mounts|tools))(\/|$)|^\/(root\/|home\/[^/]+\/)?\.|\/(go\/pkg|caches?)(\/|$)/;

/** Claude Code and Docker's client leave these behind. To read even one from a layer takes many seconds. */
const BOOKKEEPING =
  /^\/tmp\/(cc-socks|dockerfile\d+|claude-\d+\/(fswatch-probe-\w+|[^/]+\/[^/]+\/(started|tasks|scratchpad$)))(\/|$)/;

/** A folder that has one of these is a cache or an environment, whatever its name. */
const MARKER = /\/(CACHEDIR\.TAG|pyvenv\.cfg|conda-meta\/history)$/;

const IF_PRESENT = `xargs -0 sh -c 'for it; do [ ! -e "$it" ] || printf "%s\\0" "$it"; done' sh`;

async function fieldsOf(runner: Runner, script: string, args: Argv, input = ""): Promise<Bytes[]> {
  return toByteString((await runner.run(script, args, { ...LIMITS, input })).bytes).split("\0")
    .slice(0, -1);
}

function withoutMarked(paths: readonly string[]): string[] {
  const marked = new Set(paths.filter((it) => MARKER.test(it)).map((it) => it.replace(MARKER, "")));
  return paths.filter((it) => !marked.size || !ancestry(it).some((step) => marked.has(step)));
}

/** By their whole paths. If git is not there to ask, none is. */
export async function trackedIn(
  reader: Runner,
  trees: string[],
): Promise<Set<Bytes>> {
  const fields = trees.length ? await fieldsOf(reader, trackedFiles, trees) : [];
  const tracked = new Set<Bytes>();
  let tree = "";
  for (const field of fields) {
    if (tree && field) tracked.add(`${tree}/${field}`);
    else tree = field;
  }
  return tracked;
}

export interface InLayer {
  /** The engine does not say which of them are files. */
  paths: string[];
  worktrees: string[];
}

/** `ours` are the mounts' places and the links that we laid. */
export async function looseInLayer(
  engine: Engine,
  container: string,
  ours: readonly string[] = [],
): Promise<InLayer> {
  const written = writtenIn(await engine.changes(container));
  const folders = new Set([...written].map((it) => dirname(it)));
  const candidates = [...written].filter((path) =>
    !LEFT_OUT.test(path) && !BOOKKEEPING.test(path) && !isRemade(path) &&
    !ours.some((it) => isWithin(path, it) || isWithin(it, path))
  );
  return {
    paths: withoutMarked(candidates.filter((it) => !folders.has(it) && !/\/\.git(\/|$)/.test(it))),
    worktrees: candidates.filter((it) => basename(it) === ".git").map((it) => dirname(it)),
  };
}

export interface InVolumes {
  reader: Runner;
  files: { path: Bytes; size: number }[];
}

const FILE_ROW = ["-type", "f", "-printf", "%s %Ts %p\\0"];

const anyOf = (
  tests: string[][],
): string[] => ["(", ...tests.flatMap((test, at) => at ? ["-o", ...test] : test), ")"];

function findCommand(folders: string[], home: string): string[] {
  const unentered = [["-path", `${home}/.*`], ["-path", `${home}/go/pkg`]]
    .concat(REMADE.map((name) => ["-name", name]));
  return [
    ...["find", ...folders, "-mindepth", "1", "-xdev"],
    ...["-name", ".git", "-prune", "-printf", "git 0 %h\\0", "-o"],
    ...[...anyOf(unentered), "-prune", "-o", ...FILE_ROW],
  ];
}

/** The agents' memories and plans lie beside their logins, so they are found by name. */
function notesCommand(home: string): string[] {
  const notes = Object.values(TOOLS).flatMap(({ notes = [] }) => notes);
  const tops = [...new Set(notes.map((it) => `${home}/${it.split("/")[0]}`))];
  const isInTop = anyOf(tops.flatMap((top) => [["-path", top], ["-path", `${top}/*`]]));
  return [
    ...["find", home, "-mindepth", "1", "-xdev", "!", ...isInTop, "-prune", "-o"],
    ...[...anyOf(notes.map((it) => ["-path", `${home}/${it}`])), ...FILE_ROW],
  ];
}

async function rowsOf(reader: Runner, command: string[]) {
  return (await fieldsOf(reader, PROGRAM, command)).map((row) => {
    const [size = "", mtime = ""] = row.split(" ", 2);
    return { size: +size, mtime: +mtime * 1000, path: row.slice(size.length + mtime.length + 2) };
  });
}

/** An engine fills a new volume from the image, and those files are older than the sandbox. */
async function fromImage(sandbox: Sandbox, older: Bytes[]): Promise<Set<Bytes>> {
  if (!older.length || sandbox.usesHostImage) return new Set();
  const reader = beside(sandbox, "fileReader", { root: imageOf(sandbox) });
  // An image need have no xargs, and then they are kept.
  return new Set(
    await fieldsOf(reader, IF_PRESENT, [], older.map((it) => `${toText(it)}\0`).join("")).catch(
      () => [],
    ),
  );
}

/** A file from before `since` may have come from the image. */
export async function looseInVolumes(
  sandbox: Sandbox,
  volumes: string[],
  since: string,
): Promise<InVolumes> {
  const { binds, account: { home }, workspace } = sandbox.record;
  const isWorkspace = (path: string) => sandbox.isSnapshot && isWithin(path, workspace.target);
  const isLeftOut = (path: string) =>
    !isWorkspace(path) &&
    (LEFT_OUT.test(`${path}/`) || BOOKKEEPING.test(path) || path.startsWith(`${home}/.`));
  const own = binds.filter(({ source, target }) =>
    volumes.includes(source) && !isLeftOut(target) &&
    (target === workspace.target || !isRemade(basename(target)))
  );
  const reader = beside(sandbox, "fileReader", { root: await helperOf(sandbox), mounts: own });
  const command = findCommand(own.map(({ target }) => target), home);
  const [rows, notes] = await Promise.all([
    own.length ? rowsOf(reader, command) : [],
    own.some(({ target }) => target === home) ? rowsOf(reader, notesCommand(home)) : [],
  ]);
  const { trees = [], files = [] } = Object.groupBy(
    rows,
    (it) => isNaN(it.size) ? "trees" : "files",
  );
  const wanted = new Set(
    withoutMarked(files.map(({ path }) => path).filter((it) => !isLeftOut(it))),
  );
  const older = files.filter(({ path, mtime }) =>
    wanted.has(path) && !isWorkspace(path) && mtime < Date.parse(since)
  );
  const known = await Promise.all([
    trackedIn(reader, trees.map(({ path }) => toText(path))),
    fromImage(sandbox, older.map(({ path }) => path)),
  ]);
  const isLoose = (path: Bytes) => wanted.has(path) && !known.some((it) => it.has(path));
  return { reader, files: [...files.filter(({ path }) => isLoose(path)), ...notes] };
}
