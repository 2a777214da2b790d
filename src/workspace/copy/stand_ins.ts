/** Keeps the copy's file at a secret's path in step with the stand-in in the store. */

import { type Bytes, fromByteString, toByteString } from "../../../lib/bytes.ts";
import { ifReadable } from "../../../lib/files.ts";
import { noteChanges, setLinesAside } from "../covers/own_changes.ts";
import { MAX_VARIABLES_BYTES, proposals, withAssignments } from "../covers/stand_in/stand_in.ts";
import { fileOf, textOf } from "../covers/store/contents.ts";
import { MAX_COVER_BYTES } from "../covers/store/pinned.ts";
import { infoOf } from "../covers/store/stamps.ts";
import { type Cover, coverAt } from "../covers/store/state.ts";
import { isFile, isFolder, modeOf } from "./signature.ts";
import { CHANGING, IN_SECRETS_PLACE } from "./verdict.ts";
import { Held } from "./covered_files.ts";
import { holdsMadeUp } from "./made_up.ts";
import type { Round } from "./round.ts";

/** `own` is its path in the store. The agent cannot swap that file, so it needs no pinned read. */
export function standInAt(own: string): Bytes | undefined {
  if (!(infoOf(own)?.size! <= MAX_COVER_BYTES)) return undefined;
  return ifReadable(() => toByteString(Deno.readFileSync(own)));
}

/** The agent's edit goes to the store, where a cover's would be. */
async function takeEdit(round: Round, path: string, given: Bytes): Promise<void> {
  const edited = textOf(await round.files.read(path, "copy"));
  const store = await round.store();
  const cover = coverAt(store.state, round.onHost(path));
  const own = cover?.kind === "secret" ? standInAt(store.ownPath(cover)) : undefined;
  if (!cover || own === undefined) throw new Held(CHANGING);
  // If the user's file has changed too, only the lines that the agent has set are kept.
  const lines = proposals({ hidden: [], ...cover.variables, ...store.state, text: given }, edited);
  const text = own === given || own === edited ? edited : withAssignments(own, lines);
  await store.changeOwn(cover, [{ name: "", after: fileOf(text) }]);
  cover.ownStamp = undefined;
  await noteChanges(store, cover);
  round.ledger.standIns.set(path, edited);
}

/** The agent wrote it before the path was a secret's, so it is no edit of a stand-in. */
async function keepEarlierWork(round: Round, path: string, cover: Cover): Promise<void> {
  const { files, ledger } = round;
  const after = await files.read(path, "copy");
  if (holdsMadeUp(textOf(after), round)) {
    const store = await round.store();
    const text = textOf((await store.base(cover)).get(""));
    const lines = cover.variables &&
      proposals({ ...cover.variables, ...store.state, text }, textOf(after));
    if (lines?.length) setLinesAside(store, cover, lines);
  } else (await round.store()).setAside({ path: cover.path, form: "file" }, [{ name: "", after }]);
  ledger.standIns.set(path, null);
}

export async function keepStandIn(round: Round, path: string, cover: Cover): Promise<void> {
  const { files, ledger } = round;
  const { host, copy } = files.changes.now(path);
  const isEdited = files.hasChanged(path, "copy");
  const known = ledger.standIns.get(path) ?? null;
  const most = known === null ? MAX_COVER_BYTES : MAX_VARIABLES_BYTES;
  if (isFolder(copy) || isEdited && files.size(path, "copy") > most) {
    // A folder that the user has replaced goes first, with what is in it.
    if (!isEdited) await files.ends.copy.discard(path);
    throw new Held(isEdited ? IN_SECRETS_PLACE : CHANGING);
  }
  if (isEdited && isFile(copy)) {
    await (known === null ? keepEarlierWork(round, path, cover) : takeEdit(round, path, known));
    files.settle(path);
  }
  const text = standInAt(round.ownPath(cover));
  if (text === undefined) throw new Held(CHANGING);
  if (isFile(copy) && text === ledger.standIns.get(path)) return files.settle(path);
  // It is noted first, or after a kill the stand-in could pass for the agent's edit of a plain file.
  ledger.standIns.getOrInsert(path, null);
  ledger.save(files.changes.agreement);
  await files.put(path, { data: fromByteString(text), mode: modeOf(host!) | 0o600 });
  ledger.standIns.set(path, text);
}

/** For a secret that has gone or is revealed. Whatever the host has there goes in. */
export async function dropStandIn(round: Round, path: string): Promise<void> {
  const { files, ledger, state: { madeUp } } = round;
  const text = ledger.standIns.get(path);
  const isEdited = files.hasChanged(path, "copy") &&
    files.size(path, "copy") <= MAX_VARIABLES_BYTES;
  if (isEdited && typeof text === "string") {
    const lines = proposals({ text, hidden: [], madeUp }, textOf(await files.read(path, "copy")));
    if (lines.length) setLinesAside(await round.store(), { path: round.onHost(path) }, lines);
  }
  files.changes.prefer(path, "host");
  ledger.standIns.delete(path);
}
