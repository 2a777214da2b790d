/**
 * The files behind a sandbox's covers, open for one process at a time.
 *
 *   own/ID     the sandbox's version, which is mounted over the host's. The agent writes it.
 *   aside/ID   the same for a version that is out of use. The agent cannot see it.
 *   base/ID    what both were when they last agreed, as a tar archive
 */

import { dirname, join } from "node:path";
import {
  ifPresent,
  ifReadable,
  list,
  lstat,
  makePrivateFolder,
  realPath,
  remove,
} from "../../../../lib/files.ts";
import { randomHex } from "../../../../lib/hash.ts";
import { lock } from "../../../../lib/lock.ts";
import { relocated } from "../../../config/project/index.ts";
import type { Slot } from "../../../sandbox/sandbox.ts";
import { type Change, type Contents, fromArchive, type Item, toArchive } from "./contents.ts";
import { empty, readContents, removeEmptyFolders, writeItem } from "./pinned.ts";
import { type Cover, type CoverState, readState, storeOf, writeState } from "./state.ts";

/** The most that are remembered, of accepted files and of made-up values. */
const MAX_REMEMBERED = 2000;

export const ownFolder = (slot: Slot): string => join(realPath(storeOf(slot)), "own");

/** Anyone who is let into the private folder around it, as the engine is, may list it. */
export function makeOwnFolder(slot: Slot): void {
  makePrivateFolder(ownFolder(slot));
  Deno.chmodSync(ownFolder(slot), 0o755);
}

function emptyState(project: string): CoverState {
  const lists = {
    covers: [],
    reached: [],
    tracked: [],
    repositories: [],
    madeUp: [],
    accepted: [],
  };
  return { project, ...lists, unlisted: { now: [], told: [] }, seed: randomHex(16) };
}

function movedTo(state: CoverState, project: string): CoverState {
  const move = <T>(value: T) => relocated(value, state.project, project);
  const covers = state.covers.map((it) => ({ ...it, path: move(it.path) }));
  return { ...state, project, covers, reached: move(state.reached), tracked: move(state.tracked) };
}

/** Where nobody else can write. */
function place(path: string, item: Item): void {
  Deno.mkdirSync(dirname(path), { recursive: true });
  if (item.kind === "link") return Deno.symlinkSync(item.target, path);
  Deno.writeFileSync(path, item.data, { mode: item.mode });
}

export class Store implements Disposable {
  readonly folder: string;
  #saved: string;

  private constructor(
    readonly slot: Slot,
    readonly state: CoverState,
    readonly held: Disposable,
    saved?: CoverState,
  ) {
    this.folder = realPath(storeOf(slot));
    this.#saved = JSON.stringify(saved) ?? "";
  }

  static async open(slot: Slot, project: string): Promise<Store> {
    using untilOpen = new DisposableStack();
    untilOpen.use(await lock(join(storeOf(slot), "lock"), "the covers"));
    const saved = readState(slot);
    return new Store(slot, movedTo(saved ?? emptyState(project), project), untilOpen.move(), saved);
  }

  save(): void {
    const text = JSON.stringify(this.state);
    if (text !== this.#saved) writeState(this.slot, this.state);
    this.#saved = text;
  }

  ownPath({ id, kind }: Cover, name = ""): string {
    return join(this.folder, kind === "aside" ? "aside" : "own", id, name);
  }

  /** Nothing if the agent has made it too large, or unreadable. */
  own(cover: Cover): Promise<Contents | undefined> {
    return readContents(this.ownPath(cover));
  }

  async base({ id }: Cover): Promise<Contents> {
    const archive = ifPresent(() => Deno.readFileSync(join(this.folder, "base", id)));
    return archive ? await fromArchive(archive) : new Map();
  }

  setBase({ id }: Cover, contents: Contents): void {
    const path = join(this.folder, "base", id);
    makePrivateFolder(dirname(path));
    Deno.writeFileSync(`${path}.new`, toArchive(contents));
    Deno.renameSync(`${path}.new`, path);
  }

  /** It has no files yet. */
  add(cover: Omit<Cover, "id">): Cover {
    const added = { id: randomHex(8), ...cover };
    this.state.covers.push(added);
    return added;
  }

  /** Keeps a version of the agent's for review. */
  setAside(
    { path, form, variables }: Pick<Cover, "path" | "form" | "variables">,
    changes: readonly Change[],
    more: Partial<Cover> = {},
  ): Cover {
    const aside = this.add({ kind: "aside", path, form, variables, changes: "all", ...more });
    this.setBase(aside, new Map(changes.flatMap((it) => it.before ? [[it.name, it.before]] : [])));
    makePrivateFolder(join(this.folder, "aside"));
    for (const { name, after } of changes) if (after) place(this.ownPath(aside, name), after);
    this.save();
    return aside;
  }

  /** The top keeps its inode, since the mount holds on to that. */
  async changeOwn(cover: Cover, changes: readonly Change[]): Promise<void> {
    const top = this.ownPath(cover);
    const isNew = !lstat(top);
    if (isNew && cover.kind !== "aside") makeOwnFolder(this.slot);
    if (isNew && cover.form === "folder") Deno.mkdirSync(top);
    for (const { name, after } of changes) {
      const path = join(top, name);
      if (isNew) after && place(path, after);
      else if (!name && after?.kind === "file" && lstat(top)?.isFile) {
        Deno.chmodSync(top, after.mode | 0o200);
        Deno.writeFileSync(top, after.data, { mode: after.mode });
      } else {
        if (name && lstat(path)?.isDirectory) await removeEmptyFolders(path);
        await writeItem(path, after);
      }
    }
  }

  async emptyOwn(cover: Cover): Promise<void> {
    await empty(this.ownPath(cover));
  }

  /** Its files go only once the state no longer names them. */
  drop(cover: Cover): void {
    this.state.covers = this.state.covers.filter((it) => it !== cover);
    this.save();
    remove(join(this.folder, "base", cover.id));
    if (cover.kind === "aside") remove(this.ownPath(cover));
  }

  /** A cover's own version goes only once it is unmounted: nothing can be mounted over one that is deleted. */
  sweep(isMounted: (id: string) => boolean): void {
    for (const id of list(join(this.folder, "own"))) {
      if (this.state.covers.some((it) => it.id === id) || isMounted(id)) continue;
      // If the agent has locked a part of it, that only costs space.
      ifReadable(() => remove(join(this.folder, "own", id)));
    }
  }

  remember(list: "accepted" | "madeUp" | "agentsOwn", values: readonly string[]): void {
    const older = (this.state[list] ?? []).filter((it) => !values.includes(it)).slice(
      -MAX_REMEMBERED,
    );
    this.state[list] = [...older, ...values];
  }

  erase(): void {
    this.#saved = JSON.stringify(this.state);
    remove(this.folder);
  }

  [Symbol.dispose](): void {
    using _ = this.held;
    this.save();
  }
}
