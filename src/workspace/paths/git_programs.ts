/** The paths from which git on the host takes a program to run, or a setting that could name one. */

import { Failure } from "../../../lib/errors.ts";
import { ifReadable, lstat, route, stat } from "../../../lib/files.ts";
import { Git } from "../../../lib/git.ts";
import { basename, dirname, join } from "node:path";
import { which } from "../../../lib/process.ts";
import { isTrue, pathFrom, readSettings, type Setting } from "../../git/config.ts";
import type { RunKind, RunPath } from "./host_runs.ts";
import { programsIn } from "./programs.ts";
import type { Repository } from "../../git/layout.ts";

interface GitRunPaths {
  /** The paths that git may run, or take a program from. */
  paths: RunPath[];
  /** The answer holds until one of these changes. */
  watchedPaths: string[];
}

/** An include may be a pipe, and the supervisor repairs no guard while it waits for git. */
const TIMEOUT_MS = 10_000;
const MAX_FILES = 2000;

/** For hooks that lie among the project's own files, where the folder cannot stand for them. */
const HOOKS = `applypatch-msg pre-applypatch post-applypatch pre-commit pre-merge-commit
  prepare-commit-msg commit-msg post-commit pre-rebase post-checkout post-merge pre-push pre-receive
  update proc-receive post-receive post-update reference-transaction push-to-checkout pre-auto-gc
  post-rewrite sendemail-validate post-index-change`.split(/\s+/);

/** Reads each config file once, and never through an include: that is `addRunPaths`'s to follow. */
class ConfigFiles {
  readonly #git?: Git;
  readonly #read = new Map<string, Promise<Setting[]>>();

  constructor(readonly home: string) {
    const outside = { HOME: home, GIT_DIR: "/dev/null" };
    this.#git = which("git") ? new Git("/", [], outside, TIMEOUT_MS) : undefined;
  }

  /** The user's and the system's. */
  async shared(): Promise<Setting[]> {
    return this.#git ? await readSettings(this.#git) : [];
  }

  async of(file: string): Promise<Setting[]> {
    const info = ifReadable(() => stat(file));
    if (!this.#git || !info?.isFile || !info.size) return [];
    if (!this.#read.has(file)) this.#read.set(file, readSettings(this.#git, file));
    if (this.#read.size > MAX_FILES) {
      throw new Failure(`git has more than ${MAX_FILES} config files`);
    }
    return await this.#read.get(file)!;
  }

  /** Only git knows where `~user` and `%(prefix)` lead. Where it does not, they lead nowhere. */
  async expand(value: string): Promise<string> {
    value = value.replace(/^:\(optional\)/, "");
    if (/^~(\/|$)/.test(value)) return this.home + value.slice(1);
    if (!/^(~|%\(prefix\)\/)/.test(value)) return value;
    const args = ["-c", `a.b=${value}`, "config", "--type=path", "a.b"];
    const { code, stdout } = await this.#git!.attempt(args);
    return code === 0 ? stdout.slice(0, -1) : "";
  }
}

/**
 * An include counts even if it is empty or its condition is false: an edit, or a switch of branch,
 * would bring it to life.
 */
async function addRunPaths(
  { worktree, gitDir, common }: Repository,
  files: ConfigFiles,
  reading: Promise<Setting[]>,
  into: GitRunPaths,
): Promise<void> {
  const add = (kind: RunKind, path: string) => into.paths.push({ kind, path });
  const [config, extra] = [join(common, "config"), join(gitDir, "config.worktree")];
  const [shared, own, ownExtra] = await Promise.all([reading, files.of(config), files.of(extra)]);
  const hasExtra = isTrue(own.findLast(({ key }) => key === "extensions.worktreeconfig")?.value);
  const inForce = [...shared, ...own, ...hasExtra ? ownExtra : []];
  const hooksPath = inForce.findLast(({ key }) => key === "core.hookspath");

  for (const path of [config, ...shared.flatMap(({ file }) => file ?? [])]) add("config", path);
  add(hasExtra ? "include" : "config", extra);
  add(hooksPath ? "program" : "hooks", join(common, "hooks"));
  add("tool", join(gitDir, "rebase-merge/git-rebase-todo"));
  if (gitDir !== common) add("config", join(gitDir, "commondir"));
  else add("tool", join(gitDir, "commondir"));
  const dotGit = ifReadable(() => lstat(join(worktree, ".git")));
  if (!dotGit?.isDirectory && worktree !== gitDir) add("pointer", join(worktree, ".git"));

  const settings = [...inForce];
  const seen = new Set(inForce.map(({ file }) => file && route(file).end));
  for (const setting of settings) {
    const { file, key, value } = setting;
    for (const path of programsIn(setting, worktree, files.home)) add("program", path);
    const isInclude = file && /^include(if\..*)?\.path$/s.test(key);
    const written = (isInclude || key === "core.hookspath") && await files.expand(value);
    if (!written) continue;
    const path = pathFrom(isInclude ? dirname(file) : worktree, written);
    const { end } = route(path);
    if (isInclude) {
      add("include", path);
      if (!seen.has(end)) settings.push(...await files.of(path));
      seen.add(end);
    } else if (end === worktree) {
      for (const name of HOOKS) add("program", join(worktree, name));
    } else {
      const isOverruled = setting !== hooksPath && inForce.includes(setting);
      const kind = isOverruled || !dotGit ? "program" : "hooks";
      add(kind, path);
      // husky's hooks only call the scripts in the folder above them.
      if (basename(path) === "_" && dirname(end ?? "") !== worktree) add(kind, dirname(path));
    }
  }
}

export async function gitRunPaths(
  repositories: readonly Repository[],
  home: string,
): Promise<GitRunPaths> {
  const all: GitRunPaths = { paths: [], watchedPaths: [] };
  if (!repositories.length) return all;
  const files = new ConfigFiles(home);
  const shared = files.shared();
  const distinct = new Map(repositories.map((it) => [`${it.worktree}\0${it.gitDir}`, it]));
  for (const repository of distinct.values()) await addRunPaths(repository, files, shared, all);
  const paths = [...new Map(all.paths.map((it) => [`${it.kind} ${it.path}`, it])).values()];
  const watchedPaths = paths.filter(({ kind }) => kind !== "tool").flatMap(({ path }) => {
    const { links, end } = route(path);
    return [...links, ...end ? [end] : []];
  });
  return { ...all, paths, watchedPaths: [...new Set([join(home, ".gitconfig"), ...watchedPaths])] };
}
