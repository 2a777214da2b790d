/**
 * The agent's version of a file that the host runs stays in the copy, and a duplicate waits among the
 * covers. Once that has been accepted or discarded, the host's version goes in.
 */

import { isSame, type Item } from "../covers/store/contents.ts";
import { MAX_COVER_BYTES, MAX_COVER_FILES } from "../covers/store/pinned.ts";
import type { Cover } from "../covers/store/state.ts";
import { merged } from "../covers/store/versions.ts";
import { SIDES } from "./end.ts";
import { isFolder } from "./signature.ts";
import { held } from "./verdict.ts";
import { Held } from "./covered_files.ts";
import type { Round } from "./round.ts";

const TOO_MUCH = held("rule", "this machine may run it, and it is too much to review");

interface Offer {
  cover: Cover;
  before?: Item;
  after?: Item;
}

async function offerAt(round: Round, path: string): Promise<Offer | undefined> {
  const id = round.ledger.offers.get(path);
  const store = id ? await round.store() : undefined;
  const cover = store?.state.covers.find((it) => it.id === id);
  if (!store || !cover) return undefined;
  const [base, own] = await Promise.all([store.base(cover), store.own(cover)]);
  return { cover, before: base.get(""), after: own?.get("") };
}

async function offer(
  round: Round,
  path: string,
  next: Omit<Offer, "cover">,
  old?: Offer,
): Promise<Cover> {
  if (old && isSame(old.before, next.before) && isSame(old.after, next.after)) return old.cover;
  const store = await round.store();
  const form = (next.after ?? next.before)?.kind ?? "file";
  const cover = store.setAside({ path: round.onHost(path), form }, [{ name: "", ...next }]);
  round.ledger.offers.set(path, cover.id);
  if (old) store.drop(old.cover);
  return cover;
}

/** Whatever waits goes on waiting, but the copy no longer has it. */
function yieldToHost({ files, ledger }: Round, path: string): void {
  files.changes.prefer(path, "host");
  ledger.offers.delete(path);
}

/** For a path that the agent has changed, or at which its version waits. */
export async function keepOffer(round: Round, path: string): Promise<void> {
  const { files, ledger, state } = round;
  const id = ledger.offers.get(path);
  const isEdited = files.hasChanged(path, "copy");
  if (!isEdited && !state.covers.some((it) => it.id === id)) return yieldToHost(round, path);
  if (!files.changes.differs(path)) return;
  if (
    SIDES.some((side) => files.size(path, side) > MAX_COVER_BYTES / 2) ||
    !id && ledger.offers.size >= MAX_COVER_FILES
  ) throw new Held(TOO_MUCH);

  const [users, agents] = [await files.read(path, "host"), await files.read(path, "copy")];
  const old = await offerAt(round, path);
  // The copy has been emptied, and is being filled again.
  if (!isEdited && !(old && isSame(old.after, agents))) return yieldToHost(round, path);
  const isUsersEdit = old ? !isSame(old.before, users) : files.hasChanged(path, "host");
  if (isSame(users, agents) || isUsersEdit && !agents) {
    if (old) (await round.store()).drop(old.cover);
    ledger.offers.delete(path);
    const isFolderDue = isFolder(files.changes.now(path).host) && files.hasChanged(path, "host");
    return isSame(users, agents) && !isFolderDue ? files.settle(path) : yieldToHost(round, path);
  }
  if (!isUsersEdit) {
    await offer(round, path, { before: users, after: agents }, old);
    return files.settle(path);
  }
  const both = await merged((await round.store()).folder, old?.before, users, agents);
  if (both?.kind !== "file") {
    await offer(round, path, { before: old?.before, after: agents }, old);
    return yieldToHost(round, path);
  }
  await files.put(path, both);
  const cover = await offer(round, path, { before: users, after: both }, old);
  if (!isEdited) cover.told = old?.cover.told;
}
