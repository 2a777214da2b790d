/** `covers.json`: what is covered, and what waits. It lies apart from the sandbox, so `down` leaves it. */

import { join } from "node:path";
import { readStored, writeStored } from "../../../../lib/stored.ts";
import { TEXTS } from "../../../sandbox/record.ts";
import type { Slot } from "../../../sandbox/sandbox.ts";
import * as v from "valibot";

const flag = v.optional(v.boolean());
const text = v.optional(v.string());

const COVER = v.object({
  /** Names its files in the store. */
  id: v.string(),
  /** On the host. */
  path: v.string(),
  /** What is `aside` covers nothing. It is a version that was taken out of use, and waits for review. */
  kind: v.picklist(["secret", "host-run", "aside"]),
  form: v.picklist(["file", "folder", "link"]),
  /** For a file of variables: which are hidden, and the agent's lines that the user has accepted. */
  variables: v.optional(v.object({ hidden: TEXTS, accepted: TEXTS })),

  /** Those of the host's file and of its folder, which both keep through a move. */
  identity: text,
  folderIdentity: text,
  /** The host's version and the sandbox's own, as they were when they were last read. */
  hostStamp: text,
  ownStamp: text,

  /** Only the user can change the host's version, since the cover lies over it. */
  isSealed: flag,
  /** No mount can protect it, so a change to it is caught as a new file is. */
  isExposed: flag,
  /** It came during a command, and is left unmounted until that ends, so that git can remove it again. */
  isLate: flag,
  /** It is part of a repository that the agent can write, or leads to one. */
  isGits: flag,
  /** For a secret: it came while the agent could write there, perhaps by a checkout of its git. */
  mayBeAgents: flag,
  /** A file in it has another name, by which it can be written. */
  hasTwins: flag,
  /** The files in it that came or changed on the host while the agent could write there. */
  doubted: v.optional(TEXTS),
  /** The stamp that it had when the user said to keep those. */
  keptStamp: text,
  /** It is too large to copy or cannot be read, and so is read-only. */
  isOpaque: flag,
  /** It is no longer where its name would give it away. */
  hasMoved: flag,
  /** For what is aside: whether it was taken from the user's tree. */
  wasMoved: flag,

  /** Stands for the agent's changes in it, if there are any. `told` is the last that the user heard of. */
  changes: text,
  told: text,
});

export type Cover = v.InferOutput<typeof COVER>;

const STATE = v.object({
  /** Where the project was when these paths were noted. */
  project: v.string(),
  covers: v.array(COVER),
  /** Set once the sandbox's folders have been searched. Until then, all in them is the user's. */
  rules: v.optional(v.object({ reveal: TEXTS, reviewPaths: TEXTS })),
  /** See `PathRules`. */
  reached: TEXTS,
  /** Files with a secret's name that git tracks. */
  tracked: TEXTS,
  /** The identities of the git folders whose index is the user's word. */
  repositories: TEXTS,
  /** Own folders that cannot be listed, and that the user has been told of. */
  unlisted: v.object({ now: TEXTS, told: TEXTS }),
  seed: v.string(),
  /** The values that were made up, and the digests of the stand-ins. */
  madeUp: TEXTS,
  /** The digests of files that the user has let through. */
  accepted: TEXTS,
  /** The digests of files with a secret's name that the agent has made in a copy. */
  agentsOwn: v.optional(TEXTS),
  /** The shared folders in which a secret came that no mount could hide. They are copied from then on. */
  stoppedFor: v.optional(TEXTS),
});

export type CoverState = v.InferOutput<typeof STATE>;
export type Rules = NonNullable<CoverState["rules"]>;

const FORMAT = {
  version: 1,
  shape: STATE,
  remedy: "The agent's changes that waited are in the folders own and aside beside it. " +
    "Copy what you need, run `sandbox stop`, and delete the folder that holds all three.",
};

export const storeOf = ({ host, id }: Slot): string => join(host.stateDir, "covers", id);

export const stateFile = (slot: Slot): string => join(storeOf(slot), "covers.json");

export function readState(slot: Slot): CoverState | undefined {
  return readStored(stateFile(slot), FORMAT);
}

export function writeState(slot: Slot, state: CoverState): void {
  writeStored(stateFile(slot), FORMAT, state);
}

/** Whether the user has yet to hear of a change of the agent's. */
export const isUntold = ({ changes, told }: Cover): boolean => !!changes && changes !== told;

/** Whether the user has yet to hear that it is hidden. */
export const isNewlyHidden = ({ kind, told }: Cover): boolean =>
  kind === "secret" && told === undefined;

export function hasNews({ covers, unlisted }: CoverState): boolean {
  return covers.some((it) => it.doubted || isUntold(it) || isNewlyHidden(it)) ||
    unlisted.now.some((it) => !unlisted.told.includes(it));
}

export function coverAt({ covers }: CoverState, path: string): Cover | undefined {
  return covers.find((it) => it.path === path && it.kind !== "aside");
}

export const coversOf = ({ covers }: CoverState, kind: Cover["kind"]): Cover[] =>
  covers.filter((it) => it.kind === kind);
