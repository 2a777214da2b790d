/** Searches a sandbox's folders for what needs a cover. It remembers, so a second search is quick. */

import { basename, dirname, join, relative } from "node:path";
import { ancestry, isWithin, realPath } from "../../../../lib/files.ts";
import type { Sandbox } from "../../../sandbox/sandbox.ts";
import { classifier, type Classify, type PathKind } from "../../paths/classify.ts";
import type { RunPath } from "../../paths/host_runs.ts";
import { digestOf } from "../store/contents.ts";
import { infoOf } from "../store/stamps.ts";
import { coversOf, type CoverState, type Rules } from "../store/state.ts";
import type { Store } from "../store/store.ts";
import { shownGitConfigs } from "./git_configs.ts";
import { GitPrograms, reachedFrom, topsOf } from "./host_run.ts";
import { type Secrets, SecretSearch } from "./secrets.ts";
import { type Noted, TreeIndex } from "./tree_index.ts";
import { Views } from "./views.ts";

export interface Wanted {
  secrets: Secrets;
  /** The tops of the covers. */
  hostRun: Set<string>;
  reached: string[];
  /** Whether the host may run it, and the agent can write it. */
  isHostRun(path: string): boolean;
  /** Whether it has come to be such by a change of the user's config, or of their git's. */
  isNewlyNamed(path: string): boolean;
  /** Besides the index, the answer depends on these. */
  watched: string[];
}

type KindOf = (path: string, isFolder?: boolean) => PathKind;

/** `classifier` for absolute paths in any of the mounts. */
function kinds(views: Views, reviewPaths: readonly string[], reached: readonly string[]): KindOf {
  const byTop = new Map<string, Classify>();
  return (path, isFolder) => {
    const top = views.topOf(path);
    const isAllRun = !!top && reached.includes(top);
    if (!top || top === path) return isAllRun ? "host-run" : "plain";
    const classify = byTop.getOrInsertComputed(top, () =>
      classifier({
        reviewPaths,
        reached: reached.filter((it) => isWithin(it, top)).map((it) => relative(top, it)),
      }));
    const kind = classify(path.slice(top.length + 1) + (isFolder ? "/" : ""));
    return isAllRun && (kind === "plain" || kind === "remade") ? "host-run" : kind;
  };
}

/** The links that are in covers as the user left them. */
async function usersLinks(store: Store): Promise<Map<string, string>> {
  const links = new Map<string, string>();
  for (const cover of coversOf(store.state, "host-run")) {
    if (cover.form === "file") continue;
    for (const [name, item] of await store.base(cover)) {
      if (item.kind === "link") links.set(join(cover.path, name), item.target);
    }
  }
  return links;
}

export class Search {
  readonly #secrets = new SecretSearch();
  readonly #programs = new GitPrograms();
  #open?: { key: string; views: Views; index: TreeIndex; rules: Rules };
  /** How long the last `refresh` took. */
  refreshMs = 0;

  get views(): Views {
    return this.#open!.views;
  }

  get noted(): Noted {
    return this.#open!.index.noted;
  }

  get version(): number | undefined {
    return this.#open?.index.version;
  }

  async refresh(): Promise<void> {
    const began = performance.now();
    await this.#open?.index.refresh();
    this.refreshMs = performance.now() - began;
  }

  async open(sandbox: Sandbox, rules: Rules): Promise<void> {
    const key = JSON.stringify([sandbox.record.askedBinds, rules.reviewPaths]);
    const views = new Views(sandbox);
    const kindOf = kinds(views, rules.reviewPaths, []);
    const index = key === this.#open?.key ? this.#open.index : new TreeIndex(views.roots, {
      isHostRun: (path, isFolder) => kindOf(path, isFolder) === "host-run",
      enters: (folder) => views.reaches(folder, true),
    });
    await index.refresh();
    this.#open = { key, views, index, rules };
  }

  #findSecrets(
    state: CoverState,
    renamed: ReadonlyMap<string, boolean>,
    isIdle: boolean,
  ): Promise<Secrets> {
    const { views, index, rules } = this.#open!;
    const { askedBinds, envFile } = views.sandbox.record;
    const hidden = coversOf(state, "secret").map((
      it,
    ): [string, boolean] => [it.path, !!it.variables]);
    return this.#secrets.find({
      named: [...index.noted.secretNames, ...shownGitConfigs(index.noted.worktrees, views)],
      known: new Map([
        ...envFile ? [[realPath(envFile), true] as const] : [],
        ...renamed,
        ...hidden,
      ]),
      tracked: state.tracked,
      isAgentAtWork: !isIdle,
      mayBeAgents: state.covers.filter((it) => it.mayBeAgents).map(({ path }) => path),
      isStandIn: (data) => state.madeUp.includes(digestOf("", { kind: "file", data, mode: 0 })),
      agentsOwn: state.agentsOwn,
      reveal: rules.reveal,
      mounts: askedBinds,
      roots: views.roots,
      reaches: (path) => views.reaches(path, false),
    });
  }

  /** With `isIdle`, no link can be the agent's. */
  async #findReached(store: Store, isIdle: boolean): Promise<string[]> {
    const { views, index: { noted } } = this.#open!;
    const writable = views.sandbox.record.askedBinds.filter(({ readonly }) => !readonly);
    const roots = views.roots.filter((root) =>
      writable.some(({ source }) => isWithin(source, root))
    );
    const byGit = await this.#programs.find(roots, noted, store.slot.host.home);
    const named = noted.hostRun.filter((path) => infoOf(path)?.isSymlink);
    const starts = [...byGit, ...named.map((path): RunPath => ({ path, kind: "tool" }))];
    const links = isIdle ? undefined : await usersLinks(store);
    const isGits = (path: string) => ancestry(path).some((it) => it.endsWith("/.git"));
    return reachedFrom(
      starts,
      roots,
      (path, target) =>
        !links || isGits(path) || !views.isWritable(path) || links.get(path) === target,
    ).filter((path) => !isGits(path)).sort();
  }

  /** `renamed` are further names of hidden files. */
  async wanted(
    store: Store,
    renamed: ReadonlyMap<string, boolean>,
    isIdle: boolean,
  ): Promise<Wanted> {
    const { state } = store;
    const { views, index: { noted }, rules } = this.#open!;
    const [secrets, reached] = await Promise.all([
      this.#findSecrets(state, renamed, isIdle),
      this.#findReached(store, isIdle),
    ]);
    const kindOf = kinds(views, rules.reviewPaths, reached);
    const kindBefore = kinds(views, state.rules?.reviewPaths ?? [], state.reached);
    const { askedBinds, binds, configFiles } = views.sandbox.record;
    const apart = [
      ...askedBinds.map(({ source }) => source),
      ...binds.flatMap(({ target }) =>
        views.hostPathOf(dirname(target))?.concat("/", basename(target)) ?? []
      ),
      ...configFiles,
      ...coversOf(state, "host-run").map(({ path }) => path),
    ];
    const tops = topsOf([...noted.hostRun, ...reached], {
      isHostRun: (path, isFolder) => kindOf(path, isFolder) === "host-run",
      apart,
      roots: views.roots,
    });
    return {
      secrets,
      hostRun: new Set([...tops].filter((it) => views.isWritable(it) && !secrets.hidden.has(it))),
      reached,
      isHostRun: (path) => kindOf(path) === "host-run" && views.isWritable(path),
      isNewlyNamed(path) {
        const info = infoOf(path);
        return !info?.isSymlink && kindBefore(path, info?.isDirectory) !== "host-run";
      },
      watched: [...secrets.watched, ...this.#programs.watched, ...reached],
    };
  }
}
