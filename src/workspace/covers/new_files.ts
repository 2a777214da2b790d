/** What becomes of files that the host may run, and that came while the agent could write there. */

import { dirname, join } from "node:path";
import { makePrivateFolder } from "../../../lib/files.ts";
import { harmlessConfig, isGitConfig } from "./search/harmless_config.ts";
import { type Contents, fileOf, textOf } from "./store/contents.ts";
import { moveOut, readContents, removeEmptyFolders, writeItem } from "./store/pinned.ts";
import { isUnsettled } from "./store/stamps.ts";
import type { Cover, CoverState } from "./store/state.ts";
import type { Store } from "./store/store.ts";

export function doubtedPaths({ covers }: CoverState): string[] {
  return covers.flatMap(({ path, doubted = [] }) => doubted.map((name) => join(path, name)));
}

/** A repository keeps its remotes and its format, and loses only the settings that are in doubt. */
async function whatStays(store: Store, cover: Cover): Promise<Contents> {
  // For a secret that is only the stand-in.
  const base: Contents = cover.kind === "secret" ? new Map() : await store.base(cover);
  if (!cover.isGits || !isGitConfig(cover.path) || base.size) return base;
  const item = (await readContents(cover.path))?.get("");
  return item?.kind === "file"
    ? base.set(
      "",
      fileOf(harmlessConfig(cover.path, textOf(item), store.state.project), item.mode & 0o666),
    )
    : base;
}

/** Each file is moved and not copied, so whatever it was, nothing of it is lost. */
async function moveAside(store: Store, cover: Cover, names: readonly string[]): Promise<void> {
  const base = await whatStays(store, cover);
  const restored = cover.isOpaque ? [...base.keys()] : names.filter((name) => base.has(name));
  const aside = store.setAside(
    { path: cover.path, form: cover.form },
    restored.map((name) => ({ name, before: base.get(name) })),
    { wasMoved: true },
  );
  for (const name of names) {
    makePrivateFolder(dirname(store.ownPath(aside, name)));
    await moveOut(join(cover.path, name), store.ownPath(aside, name));
  }
  for (const name of restored) await writeItem(join(cover.path, name), base.get(name));
  if (base.size) return void Object.assign(cover, { doubted: undefined, isSealed: false });
  if (cover.form === "folder") await removeEmptyFolders(cover.path);
  store.drop(cover);
}

export async function moveDoubtedAside(store: Store): Promise<void> {
  // The innermost first, so that the folder around it is left empty.
  for (const cover of store.state.covers.toSorted((a, b) => b.path.length - a.path.length)) {
    if (cover.doubted) await moveAside(store, cover, cover.doubted);
  }
}

/** Has the next survey read again what the agent could have changed without a trace in its stamp. */
export function distrustStamps({ covers }: CoverState): boolean {
  const open = covers.filter((it) =>
    it.kind === "host-run" && (it.doubted || !it.isSealed && isUnsettled(it.hostStamp))
  );
  for (const cover of open) cover.hostStamp = undefined;
  return open.length > 0;
}
