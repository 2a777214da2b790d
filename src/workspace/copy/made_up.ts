/** Looks into the agent's files that could be taken for a secret, before they come out. */

import type { Bytes } from "../../../lib/bytes.ts";
import { hasVariablesName, secretNameOf } from "../../host/likely_secrets.ts";
import { agentsDigest, PEEK_BYTES } from "../covers/search/secrets.ts";
import { byName, lineOf } from "../covers/stand_in/assignments.ts";
import { ONE_LINE, TELLING_LENGTH } from "../covers/stand_in/stand_in.ts";
import { textOf } from "../covers/store/contents.ts";
import { coverAt } from "../covers/store/state.ts";
import { nameOf } from "./end.ts";
import { held } from "./verdict.ts";
import { Held } from "./covered_files.ts";
import type { Round } from "./round.ts";

const COPIED = held("apart", "a copy of a secret's stand-in");
const MADE_UP = held("rule", "holds values that were made up for a secret's stand-in");

export function holdsMadeUp(text: Bytes, { state, ledger, onHost }: Round): boolean {
  // A short value counts only with its name.
  const lines = [...ledger.standIns].flatMap(([path, given]) => {
    const hidden = coverAt(state, onHost(path))?.variables?.hidden ?? [];
    return [...byName(given ?? "").values()].filter((it) => hidden.includes(it.name)).map(lineOf);
  });
  return text.startsWith(ONE_LINE) || text.split("\n").some((line) => lines.includes(line)) ||
    state.madeUp.some((it) => it.length >= TELLING_LENGTH && text.includes(it));
}

/** A renamed folder arrives as new files, and its stand-in would be taken for the real thing. */
export async function refuseMadeUp(round: Round, path: string): Promise<void> {
  const { files, ledger: { standIns } } = round;
  const [size, name] = [files.size(path, "copy"), nameOf(path)];
  const isLikely = secretNameOf(round.onHost(path)) || hasVariablesName(name) ||
    standIns.entries().some(([it, text]) => text?.length === size || nameOf(it) === name);
  if (!isLikely || !size || size >= PEEK_BYTES) return;
  const text = textOf(await files.read(path, "copy"));
  if (holdsMadeUp(text, round)) {
    throw new Held(standIns.values().some((it) => it === text) ? COPIED : MADE_UP);
  }
}

/** What the agent has written by itself is no secret from it, until someone else changes the file. */
export async function noteAuthor(round: Round, path: string): Promise<void> {
  const { files, state: { agentsOwn = [] } } = round;
  const isSmall = Math.max(files.size(path, "copy"), files.size(path, "host")) < PEEK_BYTES;
  if (!secretNameOf(round.onHost(path)) || !isSmall) return;
  const digestOn = async (side: "host" | "copy") =>
    agentsDigest(round.onHost(path), textOf(await files.read(path, side)));
  // To edit a file that is revealed for now must not keep it revealed.
  if (files.size(path, "host") && !agentsOwn.includes(await digestOn("host"))) return;
  const digest = await digestOn("copy");
  if (!agentsOwn.includes(digest)) (await round.store()).remember("agentsOwn", [digest]);
}
