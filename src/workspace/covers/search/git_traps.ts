/**
 * In the repositories that the agent can write, finds what would have the user's git run a program,
 * or write elsewhere. Each is then treated as a new file that the host runs. An ordinary `git init`
 * or `git clone` leaves none.
 */

import { basename, dirname, join } from "node:path";
import { ifReadable, isWithin, list, route, smallText, walk } from "../../../../lib/files.ts";
import { pathFrom } from "../../../git/config.ts";
import { dotGitOf, type Listed } from "../store/repositories.ts";
import { infoOf } from "../store/stamps.ts";
import { harmlessConfig } from "./harmless_config.ts";
import type { Views } from "./views.ts";

/** A folder with more is taken for a trap as a whole. */
const MAX_ENTRIES = 100_000;

export class GitTraps {
  readonly paths = new Set<string>();
  /** A change of the user's that adds one shows in these. */
  readonly watched: string[] = [];
  /** Whether the agent could add one. */
  isOpen = false;
  readonly #searched = new Set<string>();

  /** Nothing, and a trap, if git could find more in it than we can. */
  #names(folder: string): string[] {
    const info = infoOf(folder);
    const names = info?.isDirectory ? ifReadable(() => list(folder)) : [];
    if (info?.isSymlink || !names && info?.uid === Deno.uid()) this.paths.add(folder);
    return names ?? [];
  }

  #file(path: string, isHarmless: (text: string) => boolean): void {
    const info = infoOf(path);
    this.watched.push(path);
    if (!info?.isFile && !info?.isSymlink) return;
    const text = info.isFile ? smallText(path) : "";
    // By a second name it could be written even once it is covered.
    if (info.size && !text || info.nlink! > 1 || !isHarmless(text)) this.paths.add(path);
  }

  /** What can name a program, in any folder that git would take for a repository's own. */
  #parts(gitDir: string): void {
    for (const path of [join(gitDir, "config"), join(gitDir, "config.worktree")]) {
      this.#file(
        path,
        (text) => harmlessConfig(path, text, this.views.sandbox.record.project) === text,
      );
    }
    const isLinked = basename(dirname(gitDir)) === "worktrees";
    this.#file(join(gitDir, "commondir"), (text) => isLinked && text === "../..\n");
    if (isLinked) this.#parts(dirname(dirname(gitDir)));
    this.#file(join(gitDir, "rebase-merge/git-rebase-todo"), (it) => !/^\s*(x|exec)\s/m.test(it));
    const hooks = join(gitDir, "hooks");
    this.watched.push(hooks);
    for (const name of this.#names(hooks)) {
      if (!name.endsWith(".sample")) this.paths.add(join(hooks, name));
    }
  }

  /** Git writes through a link, as it appends to a reflog. */
  #links(folder: string): void {
    const isWhole = walk(folder, MAX_ENTRIES, ({ name, isSymlink }, above) => {
      if (isSymlink) this.paths.add(join(above, name));
      return !/^[\da-f]{2}$/.test(name) || basename(above) !== "objects";
    });
    if (!isWhole) this.paths.add(folder);
  }

  #beneath(folder: string): void {
    for (const path of this.#names(folder).map((name) => join(folder, name))) {
      if (infoOf(join(path, "HEAD")) && infoOf(path)?.isDirectory) this.#search(path);
      else this.#beneath(path);
    }
  }

  /** For a `.git`, or the git folder of a submodule or a worktree in one. */
  #search(gitDir: string): void {
    if (this.#searched.has(gitDir)) return;
    this.#searched.add(gitDir);
    this.watched.push(gitDir);
    this.#parts(gitDir);
    for (const name of this.#names(gitDir).filter((it) => it !== "hooks")) {
      const path = join(gitDir, name);
      if (/^(modules|worktrees)$/i.test(name)) this.#beneath(path);
      else if (infoOf(path)?.isSymlink) this.paths.add(path);
      else if (infoOf(path)?.isDirectory) this.#links(path);
    }
  }

  /**
   * A `.git` file may lead into a git folder that is out of reach or is searched, or to nothing, as
   * the paths of the agent's own worktrees do. Anything else may be of its writing, even beyond the
   * mounts: its volumes and its processes are on this machine too.
   */
  #pointer(path: string, open: readonly string[], closed: readonly string[]): void {
    this.#file(path, (text) => {
      if (!text.startsWith("gitdir: ")) return true;
      const written = /^gitdir: ([^\p{Cc}\uFFFD]+)\n?$/u.exec(text)?.[1];
      const { steps, links, end } = route(pathFrom(dirname(path), written ?? "."));
      const isShared = (it: string) => this.views.roots.some((root) => isWithin(it, root));
      if (!written || !end || links.some(isShared)) return false;
      if (steps.some((it) => /^\/(proc|dev)$/i.test(it))) return false;
      const holds = (gitDir: string) =>
        end === gitDir || ["modules", "worktrees"].some((it) => isWithin(end, join(gitDir, it)));
      if (!open.some(holds)) return closed.some(holds) || !infoOf(end) && !isShared(end);
      this.#search(end);
      return true;
    });
  }

  /** `mounted` are the git folders of the mounts' own repositories. */
  constructor(
    listed: readonly Listed[],
    bare: readonly string[],
    mounted: readonly string[],
    private readonly views: Views,
  ) {
    const { folders = [], others = [] } = Object.groupBy(
      listed.filter(({ isGone }) => !isGone),
      (it) => infoOf(dotGitOf(it))?.isDirectory ? "folders" : "others",
    );
    const open = folders.filter(({ isTrusted }) => !isTrusted).map(dotGitOf);
    const closed = [...mounted, ...folders.map(dotGitOf)];
    const writable = bare.filter((it) => views.isWritable(it));
    for (const gitDir of writable) this.#parts(gitDir);
    for (const gitDir of open) this.#search(gitDir);
    for (const it of others) this.#pointer(dotGitOf(it), open, closed);
    this.isOpen = open.length + writable.length > 0 ||
      others.some((it) => !it.isTrusted || views.isFrail(it.worktree));
  }
}
