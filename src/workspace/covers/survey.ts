/** Brings the list of covers, and what is in them, in line with the host. It mounts nothing. */

import { dirname, relative } from "node:path";
import { Failure } from "../../../lib/errors.ts";
import { ancestry, ifReadable, isWithin, lstat, realPath } from "../../../lib/files.ts";
import { isSameJson } from "../../../lib/json.ts";
import type { MountEntry } from "../../../lib/mountinfo.ts";
import { repositoriesOver, repositoryAt } from "../../git/layout.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { isInCheckout } from "../paths/run_names.ts";
import { type Circumstances, flowHostRun } from "./flow_host_run.ts";
import { flowSecret } from "./flow_secret.ts";
import { noteChanges, release } from "./own_changes.ts";
import { Search, type Wanted } from "./search/search.ts";
import { followMoves } from "./search/moves.ts";
import { type Repositories, surveyRepositories } from "./search/repositories.ts";
import { isAtRest } from "./store/marks.ts";
import { fileStamp, identityOf, infoOf, infosIn, settled, treeStamp } from "./store/stamps.ts";
import { type Cover, coverAt, coversOf, type Rules, stateFile } from "./store/state.ts";
import type { Store } from "./store/store.ts";

/** Each is a mount, and is looked at several times a second. */
const MAX_COVERS = 2000;
/** An editor or git takes a file away for a moment as it saves. */
const GRACE_MS = 1000;

const formOf = (info: Deno.FileInfo): Cover["form"] =>
  info.isDirectory ? "folder" : info.isSymlink ? "link" : "file";

/** One in a folder that cannot be entered may well be there. */
function isGone(path: string): boolean {
  return ifReadable(() => !lstat(path) || realPath(dirname(path)) !== dirname(path)) ?? false;
}

export interface Occasion {
  /** From the config. Without them, the last ones hold. */
  rules?: Rules;
  /** Whether a command has just ended. */
  isEnding?: boolean;
  /** Absent for a sandbox that has stopped. */
  mountTable?(): Promise<MountEntry[]>;
}

export class Survey {
  readonly search = new Search();
  repositories?: Repositories;
  readonly #goneSince = new Map<string, number>();
  /** Whether a cover is kept only until the agent has stopped. */
  #hasLeftovers = false;
  #watched: { files: string[]; trees: string[] } = { files: [], trees: [] };

  /** Differs from the last whenever `update` could find something new. It is cheap. */
  async stamp({ slot }: Sandbox): Promise<string> {
    await this.search.refresh();
    return [
      this.search.version,
      this.#goneSince.size && Date.now(),
      (this.#hasLeftovers || this.repositories?.traps.isOpen) && isAtRest(slot),
      ...this.repositories?.dotGits.map(identityOf) ?? [],
      ...[stateFile(slot), ...this.#watched.files].map((it) => fileStamp(it)),
      ...this.#watched.trees.map(treeStamp),
    ].join();
  }

  /** Gives the paths whose covers make way for another kind, and had nothing doubtful in them. */
  async #releaseUnwanted(store: Store, wanted: Wanted, isRunning: boolean): Promise<string[]> {
    const goneSince = new Map(this.#goneSince);
    const vouched = [];
    this.#goneSince.clear();
    this.#hasLeftovers = false;
    for (const cover of store.state.covers.filter(({ kind }) => kind !== "aside")) {
      const { id, path } = cover;
      const info = infoOf(path);
      const kind = wanted.secrets.hidden.has(path)
        ? "secret"
        : wanted.hostRun.has(path) && "host-run";
      const isInPlace = identityOf(dirname(path)) === cover.folderIdentity;
      if (isGone(path)) {
        const since = goneSince.get(id) ?? Date.now();
        if (isRunning && Date.now() - since < GRACE_MS) this.#goneSince.set(id, since);
        else await release(store, cover);
      } else if (kind && info) {
        const isSame = kind === cover.kind && formOf(info) === cover.form;
        if (isSame && (isInPlace || kind === "host-run")) continue;
        if (cover.isSealed && isInPlace && !cover.doubted) vouched.push(path);
        await release(store, cover);
      } else if (info) {
        // While the agent runs, it could steer an unmount to another cover.
        if (isRunning && !isAtRest(store.slot) && !cover.isGits) this.#hasLeftovers = true;
        else await release(store, cover);
      }
    }
    return vouched;
  }

  #addWanted(store: Store, wanted: Wanted, { isUsers }: Circumstances, isIdle: boolean): void {
    const above = (path: string) =>
      ancestry(dirname(path)).map((it) => coverAt(store.state, it)).find(Boolean);
    const missing = (paths: Iterable<string>) =>
      [...paths].filter((path) => !coverAt(store.state, path) && infoOf(path));
    if (wanted.secrets.hidden.size + wanted.hostRun.size > MAX_COVERS) {
      throw new Failure(
        `the mounted folders hold more than ${MAX_COVERS} secrets and files that this machine may run`,
        "Name some in workspace.reveal or workspace.exclude, or with a ! in promotion.review-paths.",
      );
    }
    for (const path of missing(wanted.secrets.hidden.keys())) {
      const hasVariables = wanted.secrets.hidden.get(path);
      const isDoubted = wanted.isHostRun(path) && !isUsers(path) && !above(path)?.isSealed;
      store.add({
        kind: "secret",
        form: "file",
        path,
        variables: hasVariables ? { hidden: [], accepted: [] } : undefined,
        doubted: isDoubted ? [""] : undefined,
        mayBeAgents: !isIdle || undefined,
      });
    }
    for (const path of missing(wanted.hostRun).filter((it) => !above(it))) {
      store.add({ kind: "host-run", form: formOf(infoOf(path)!), path, isLate: !isUsers(path) });
    }
  }

  /** Only repositories that were there before any command count, and those that hold a mount. */
  #noteRepositories({ state, slot }: Store, isFirst: boolean): void {
    // One that the last command made must not answer for the files which that left in doubt.
    if (!isFirst && (!isAtRest(slot) || state.covers.some(({ doubted }) => doubted))) return;
    const { views, noted } = this.search;
    const all = [
      ...views.roots.flatMap(repositoriesOver),
      ...isFirst ? noted.worktrees.map(repositoryAt) : [],
    ];
    const identities = all.flatMap(({ common }) => identityOf(common) ?? []);
    state.repositories = [...new Set([...isFirst ? [] : state.repositories, ...identities])];
  }

  async update(sandbox: Sandbox, store: Store, occasion: Occasion): Promise<void> {
    const { state, slot } = store;
    const rules = occasion.rules ?? state.rules;
    if (!rules) return;
    const isFirst = !state.rules;
    const isIdle = () => isFirst || isAtRest(slot);
    await this.search.open(sandbox, rules);
    const { views, noted } = this.search;
    this.#noteRepositories(store, isFirst);
    let table: Promise<MountEntry[] | undefined>;
    const mountTable = () => table ??= occasion.mountTable?.() ?? Promise.resolve(undefined);
    const renamed = await followMoves(state, { views, noted, mountTable, isAtRest: isIdle });
    this.repositories = surveyRepositories({ views, noted, state, isFirst, isIdle: isIdle() });
    const wanted = await this.search.wanted(store, renamed, isIdle());
    const { traps, watched, listed } = this.repositories;
    const agents = listed.filter(({ cover, isUsers }) => !cover && !isUsers);
    for (const path of traps.paths) if (views.isWritable(path)) wanted.hostRun.add(path);
    if (!isSameJson(rules, state.rules)) state.covers.forEach((it) => it.hostStamp = undefined);

    const vouched = await this.#releaseUnwanted(store, wanted, !!occasion.mountTable);
    const it: Circumstances = {
      isUsers: (path) =>
        isIdle() || vouched.includes(path) ||
        !traps.paths.has(path) && wanted.isNewlyNamed(path),
      isExempt: (path) => [...wanted.secrets.tracked, ...wanted.secrets.revealed].includes(path),
    };
    this.#addWanted(store, wanted, it, isIdle());
    for (const cover of [...coversOf(state, "secret"), ...coversOf(state, "host-run")]) {
      const { path, form } = cover;
      const identity = identityOf(path);
      if (identity && !this.#goneSince.has(cover.id)) {
        if (traps.paths.has(path) && !cover.isSealed) cover.isGits = true;
        const folderIdentity = identityOf(dirname(path));
        if (cover.kind === "secret") {
          if (cover.keptStamp === settled(treeStamp(path))) cover.doubted = undefined;
          await flowSecret(store, cover, views);
        } else await flowHostRun(store, cover, it);
        // A mount in a checkout of the agent's would keep it from deleting that.
        const isInAgents = !cover.isSealed && agents.some((it) => isWithin(path, it.worktree));
        // `git submodule add` replaces .gitmodules by a rename, which a mount would refuse.
        const isExposed = form === "link" || path.endsWith("/.gitmodules") || isInAgents ||
          !!cover.isGits || !views.hasStore ||
          form === "file" && views.isFrail(path) || isInCheckout(relative(state.project, path));
        if (occasion.isEnding || isIdle()) cover.isLate = undefined;
        const hasTwins = infosIn(path).some((info) => info?.isFile && info.nlink! > 1);
        Object.assign(cover, { identity, folderIdentity, isExposed, hasTwins });
        cover.isSealed &&= !isExposed && !hasTwins;
      }
      await noteChanges(store, cover);
    }
    Object.assign(state, { rules, reached: wanted.reached, tracked: wanted.secrets.tracked });
    state.unlisted.now = noted.unlisted.filter((path) => views.isWritable(path));
    const inUse = state.covers.filter(({ kind }) => kind !== "aside");
    this.#watched = {
      files: [...wanted.watched, ...watched],
      trees: inUse.flatMap((cover) => [cover.path, store.ownPath(cover)]),
    };
  }
}
