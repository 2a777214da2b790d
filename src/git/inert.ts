/**
 * Git in the user's repository, with no way to learn of a program to run.
 *
 * Turning off each setting that names one would fail with the next that git adds, as hooks in the
 * config were. So git is not shown the config at all. Each call gets a stand-in for the common git
 * folder, with links to the repository's data and no hooks, and only the settings listed here.
 */

import { Failure } from "../../lib/errors.ts";
import { remove } from "../../lib/files.ts";
import { Git, NO_USER_CONFIG } from "../../lib/git.ts";
import { join, resolve } from "node:path";
import { currentHost, volatileFolder } from "../host/user.ts";
import { lastValue, readSettings, type Setting } from "./config.ts";

/** How files are stored and checked out, and whose name goes in the reflog. */
const SAFE_SETTINGS = new Set(
  `core.filemode core.symlinks core.ignorecase core.precomposeunicode core.protecthfs core.protectntfs
  core.autocrlf core.eol core.checkroundtripencoding core.attributesfile core.excludesfile
  core.trustctime core.checkstat core.ignorestat core.untrackedcache
  core.sharedrepository core.logallrefupdates core.createobject
  core.fsync core.fsyncmethod core.compression core.loosecompression
  core.sparsecheckout core.sparsecheckoutcone sparse.expectfilesoutsideofpatterns
  index.sparse index.version index.skiphash feature.manyfiles
  user.name user.email committer.name committer.email`.split(/\s+/),
);

/** Extensions that git must know of to read and write the repository, and those that it can do without. */
const FORMAT = /^extensions\.(objectformat|compatobjectformat|refstorage|preciousobjects)$/;
const DISPENSABLE =
  /^extensions\.(noop|noop-v1|worktreeconfig|partialclone|relativeworktrees|submodulepathconfig)$/;

const DATA = "HEAD objects refs packed-refs reftable logs shallow info worktrees".split(" ");

export interface InertRepository {
  gitDir: string;
  commonDir: string;
  objectFormat: string;

  /** All of the real config. */
  settings: Setting[];
  git: Git;
}

/** Git takes the format only from the config file itself. */
function formatConfig(root: string, settings: readonly Setting[]): string {
  const own = settings.filter(({ scope }) => scope === "local");
  const version = Number(lastValue(own, "core.repositoryformatversion")) || 0;
  const unknown = own.find(({ key }) =>
    key.startsWith("extensions.") && !FORMAT.test(key) && !DISPENSABLE.test(key)
  );
  if (unknown && version > 0) {
    throw new Failure(
      `${root} uses git's ${unknown.key}, which this version of sandbox does not know`,
      "Upgrade sandbox, or work in a clone without it.",
    );
  }
  const extensions = own.filter(({ key }) => FORMAT.test(key)).map(({ key, value }) =>
    `${key.split(".")[1]} = ${JSON.stringify(value)}\n`
  );
  const core = `repositoryformatversion = ${version}\n`;
  return `[core]\n${core}[extensions]\n${extensions.join("")}`;
}

function standIn(commonDir: string, config: string): { path: string } & Disposable {
  // Not TMPDIR, which may lie in the project.
  const path = Deno.makeTempDirSync({ dir: volatileFolder(currentHost()), prefix: "git-" });
  try {
    Deno.writeTextFileSync(join(path, "config"), config);
    for (const name of DATA) Deno.symlinkSync(join(commonDir, name), join(path, name));
  } catch (error) {
    remove(path);
    throw error;
  }
  return { path, [Symbol.dispose]: () => remove(path) };
}

/** `reader` makes the only two calls that see the real config, and they only print. */
export async function openInert(root: string, reader = new Git(root)): Promise<InertRepository> {
  const [layout, settings] = await Promise.all([
    reader.line([
      "rev-parse",
      "--absolute-git-dir",
      "--show-object-format",
      "--git-common-dir",
      "--is-bare-repository",
    ]),
    readSettings(reader),
  ]);
  // A path may hold a line break, so the two that cannot are put between and behind.
  const [, gitDir = "", objectFormat = "", common = "", bare] =
    /^(.*?)\n(sha\d+)\n(.*)\n(true|false)$/s.exec(layout) ?? [];
  const commonDir = resolve(root, common);
  const isBare = bare === "true";
  const config = formatConfig(root, settings);
  const safe = settings.filter(({ key }) => SAFE_SETTINGS.has(key));
  const env = {
    ...NO_USER_CONFIG,
    GIT_DIR: gitDir,
    ...isBare ? { GIT_IMPLICIT_WORK_TREE: "0" } : { GIT_WORK_TREE: root },
    GIT_OBJECT_DIRECTORY: join(commonDir, "objects"),
  };
  const git = new Git(
    root,
    [
      `core.bare=${isBare}`,
      "core.splitIndex=false",
      ...safe.map(({ key, value }) => `${key}=${value}`),
    ],
    env,
    reader.timeoutMs,
    () => {
      const folder = standIn(commonDir, config);
      return { ...folder, env: { GIT_COMMON_DIR: folder.path } };
    },
  );
  return { gitDir, commonDir, objectFormat, settings, git };
}
