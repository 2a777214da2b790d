/** A cover follows its file. The agent can rename the folder around one, and the mount goes along. */

import { basename, dirname } from "node:path";
import { Failure } from "../../../../lib/errors.ts";
import type { MountEntry } from "../../../../lib/mountinfo.ts";
import { printableLine } from "../../../../lib/text.ts";
import { identityOf } from "../store/stamps.ts";
import { type Cover, coverAt, type CoverState } from "../store/state.ts";
import { findByInode, type Names } from "./by_inode.ts";
import type { Noted } from "./tree_index.ts";
import type { Views } from "./views.ts";

export interface Whereabouts {
  views: Views;
  noted: Noted;
  /** Nothing once the container has stopped. */
  mountTable(): Promise<MountEntry[] | undefined>;
  isAtRest(): boolean;
}

export const isMountOf = ({ id }: Pick<Cover, "id">, { root }: MountEntry): boolean =>
  root.endsWith(`/own/${id}`);

async function namesOf({ identity }: Cover, { roots }: Views): Promise<Names> {
  const { paths, unreachable } = await findByInode(roots, identity!.split(" ")[0]!);
  return { paths: paths.filter((path) => identityOf(path) === identity), unreachable };
}

/** The agent may have put it where no search by name looks, and then ended the container. */
async function searchFor(cover: Cover, { views }: Whereabouts): Promise<string[]> {
  const { paths: found, unreachable } = await namesOf(cover, views);
  if (found.length || !unreachable.length) return found;
  throw new Failure(
    `the secret ${printableLine(cover.path)} has gone, perhaps to ${
      printableLine(unreachable[0]!)
    }, where it cannot be hidden`,
    "Make that folder readable and give it a plain name, then start again.",
  );
}

async function placesOf(cover: Cover, where: Whereabouts): Promise<string[]> {
  const { views, noted } = where;
  // A copy has no mount that would follow the file to a plain name.
  if (cover.kind === "secret" && !views.of(cover.path).length) {
    return (await namesOf(cover, views)).paths;
  }
  const table = await where.mountTable();
  const points = table?.filter((it) => isMountOf(cover, it))
    .flatMap(({ point }) => views.hostPathOf(point) ?? []);
  const found = [...points ?? [], ...noted.secretNames, ...noted.hostRun]
    .filter((path) => identityOf(path) === cover.identity);
  // The file itself is a mount point, so only the user can have moved or removed that.
  const mayBeHidden = cover.kind === "secret" && !where.isAtRest() && points?.length !== 0 &&
    identityOf(dirname(cover.path)) !== cover.folderIdentity && views.isWritable(cover.path);
  return found.length || !mayBeHidden ? found : await searchFor(cover, where);
}

/** Gives the further names that hidden files have got, each with whether it holds variables. */
export async function followMoves(
  state: CoverState,
  where: Whereabouts,
): Promise<Map<string, boolean>> {
  const renamed = new Map<string, boolean>();
  for (const cover of state.covers.filter(({ identity }) => identity)) {
    if (cover.kind === "aside" || identityOf(cover.path) === cover.identity) continue;
    const places = await placesOf(cover, where);
    // An editor that saves renames the old file to a backup, and the cover must stay with the name.
    const path = places.find((it) =>
      basename(it) === basename(cover.path) && identityOf(dirname(it)) === cover.folderIdentity &&
      !coverAt(state, it)
    );
    if (path) Object.assign(cover, { path, hasMoved: true });
    if (cover.kind === "secret") places.forEach((it) => renamed.set(it, !!cover.variables));
  }
  return renamed;
}
