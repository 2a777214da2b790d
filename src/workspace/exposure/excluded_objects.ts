/** Finds the excluded files that git's objects hold, which a filtered copy shares with the agent. */

import { toText } from "../../../lib/bytes.ts";
import { changedAt, ifReadable, isWithin, list, lstat, walk } from "../../../lib/files.ts";
import { Git, GITLINK } from "../../../lib/git.ts";
import { join, relative } from "node:path";
import { lines } from "../../../lib/text.ts";
import { holdsPackages } from "../paths/run_names.ts";
import { type Repository, repositoryAt, repositoryOf, submodulesOf } from "../../git/layout.ts";
import { openInert } from "../../git/inert.ts";
import { Filter } from "../paths/filter.ts";
import { harmless } from "../../../lib/errors.ts";
import * as v from "valibot";

/** What one repository holds. */
export const SCAN = v.object({
  /** The times of git's object folders and its index. The scan holds until they change. */
  basis: v.string(),
  /** The history up to these has been searched. */
  tips: v.array(v.string()),
  /** For each object that can be read, its id and the path from the top of the mount. */
  objects: v.array(v.tuple([v.string(), v.string()])),
  /** Those of the paths that are in the index. */
  tracked: v.array(v.string()),
  /** Whether the history was too long to search, or git could not walk it. */
  isPartial: v.boolean(),
});
export type ObjectScan = v.InferOutput<typeof SCAN>;

const TIMEOUT_MS = 5000;
const MAX = { entries: 100_000, files: 1000, bytes: 1024 * 1024, objects: 5000 };

type Hides = (path: string, isFolder: boolean) => boolean;

/** Git adds or removes no object without changing one of these. */
function stampOf({ gitDir, common }: Repository): string {
  const objects = join(common, "objects");
  const folders = [objects, ...list(objects).map((name) => join(objects, name))];
  return [...folders, join(gitDir, "index")].map(changedAt).join(" ");
}

/** Every version of every file in `commits` and their ancestors, as far back as `known`. */
async function versions(
  git: Git,
  commits: string[],
  known: string[],
): Promise<ObjectScan["objects"]> {
  const form = "--raw -z -c --root --no-renames --no-abbrev --format= --ignore-missing --stdin";
  const input = [...commits, ...known.map((it) => `^${it}`), ""].join("\n");
  const fields = commits.length ? await git.fields(["log", ...form.split(" ")], input) : [];
  const found: ObjectScan["objects"] = [];
  for (let at = 0; at < fields.length; at++) {
    const oid = /^\n?:.* (\w+) \w+$/.exec(fields[at]!)?.[1];
    if (oid) found.push([oid, toText(fields[++at]!)]);
  }
  return found;
}

/** The excluded files as they are now. `git add` leaves an object that nothing names afterwards. */
async function excludedOnDisk(git: Git, hides: Hides): Promise<ObjectScan["objects"]> {
  const paths: string[] = [];
  walk(git.folder, MAX.entries, ({ name, isFile }, folder) => {
    if (paths.length >= MAX.files || name === ".git" || holdsPackages(name)) return false;
    const path = `${folder}/${name}`.slice(git.folder.length + 1);
    if (!isFile || !hides(path, false)) return;
    const size = ifReadable(() => {
      using file = Deno.openSync(join(folder, name));
      return file.statSync().size;
    });
    if (size && size <= MAX.bytes) paths.push(path);
  });
  if (!paths.length) return [];
  const { stdout } = await git.attempt(["hash-object", "--no-filters", "--", ...paths]);
  return lines(stdout).map((oid, index) => [oid, paths[index]!]);
}

async function scan(
  repository: Repository,
  /** From a path in the repository to one in the source. Nothing for one that lies outside. */
  inSource: (path: string) => string | undefined,
  filter: Filter,
  before: ObjectScan | undefined,
): Promise<ObjectScan> {
  const stamp = stampOf(repository);
  if (stamp === before?.basis) return before;
  const { worktree } = repository;
  const hides: Hides = (path, isFolder) =>
    !!inSource(path) && filter.excludes(inSource(path)!, isFolder);
  const { git } = await openInert(
    worktree,
    new Git(worktree, ["safe.directory=*"], {}, TIMEOUT_MS),
  );
  const [refs, index, onDisk] = await Promise.all([
    git.line(["for-each-ref", "--format=%(objectname)"]),
    git.fields(["ls-files", "--stage", "-z"]),
    excludedOnDisk(git, hides),
  ]);
  const tips = [...new Set(lines(refs))];
  const allCommits = async () => {
    const args = [
      "--batch-all-objects",
      "--unordered",
      "--batch-check=%(objecttype) %(objectname)",
    ];
    return (await git.line(["cat-file", ...args])).match(/(?<=^commit )\w+/gm) ?? [];
  };
  // A dropped stash or an amended commit is as easy to read as a branch.
  const history = await (before?.isPartial ? Promise.resolve(tips) : allCommits())
    .then((commits) => versions(git, commits, before?.tips ?? [])).catch(
      harmless("the scan is marked as partial"),
    );

  const staged = index.filter((row) => !row.startsWith(GITLINK)).map((row): [string, string] => [
    row.split(" ")[1]!,
    toText(row.slice(row.indexOf("\t") + 1)),
  ]);
  const named = [...staged, ...history ?? []];
  const hidden = new Set(
    [...new Set(named.map(([, path]) => path))].filter((it) => hides(it, false)),
  );
  // A copy of a file that is not excluded, as .env often is of .env.example, gives nothing away.
  const known = new Set(staged.filter(([, path]) => !hidden.has(path)).map(([oid]) => oid));
  const candidates = [
    ...[
      ...named.filter(([, path]) => hidden.has(path)),
      ...onDisk.filter(([oid]) => !known.has(oid)),
    ]
      .map(([oid, path]): [string, string] => [oid, inSource(path)!]),
    ...before?.objects ?? [],
  ];
  const distinct = [...new Map(candidates.map((it) => [`${it}`, it])).values()].slice(
    0,
    MAX.objects,
  );
  const types = lines(
    await git.line(
      ["cat-file", "--batch-check=%(objecttype)"],
      distinct.map(([oid]) => `${oid}\n`).join(""),
    ),
  );
  return {
    basis: stamp,
    tips,
    objects: distinct.filter((_, at) => types[at] === "blob"),
    tracked: staged.filter(([, path]) => hidden.has(path)).slice(0, MAX.objects)
      .map(([, path]) => inSource(path)!),
    isPartial: !history || !!before?.isPartial,
  };
}

/** By git folder: the repository at `source`, and its submodules. */
export async function scanObjects(
  source: string,
  exclude: readonly string[],
  before: Record<string, ObjectScan> = {},
): Promise<Record<string, ObjectScan>> {
  const filter = new Filter({ exclude, covered: [] });
  const top = repositoryAt(repositoryOf(source) ?? source);
  const scans: Record<string, ObjectScan> = {};
  for (const repository of [top, ...submodulesOf(top)]) {
    const { worktree, gitDir } = repository;
    if (repository !== top && !isWithin(worktree, source) || !lstat(join(worktree, ".git"))) {
      continue;
    }
    const inSource = (path: string) =>
      isWithin(join(worktree, path), source) ? relative(source, join(worktree, path)) : undefined;
    scans[gitDir] = await scan(repository, inSource, filter, before[gitDir]);
  }
  return scans;
}
