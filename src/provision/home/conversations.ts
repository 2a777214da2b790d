/**
 * Keeps the agents' conversations from one sandbox of a project to the next. They are taken by
 * their paths, as plain files, so no setting, hook or link of the agent's comes along. The archive
 * is never unpacked on the host.
 */

import { describeError, Failure } from "../../../lib/errors.ts";
import { lstat, remove } from "../../../lib/files.ts";
import { join } from "node:path";
import { runStreaming } from "../../../lib/process.ts";
import { writeAll } from "../../../lib/report.ts";
import { readStored, type StoredFormat, writeStored } from "../../../lib/stored.ts";
import { TOOLS } from "../../config/tables/tools.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { helperOf, onVolume } from "../../inside/volumes.ts";
import { ownerText } from "../../engine/container.ts";
import { HISTORIES } from "../agent_clis/slices.ts";
import { HOME, homeVolume } from "./slices.ts";
import pack from "./pack_conversations.sh" with { type: "text" };
import unpack from "./unpack.sh" with { type: "text" };
import * as v from "valibot";

const MAX_BYTES = 4 * 1024 ** 3;

const FORMAT: StoredFormat = {
  version: 1,
  shape: v.object({ project: v.string() }),
  remedy: "`sandbox down --purge` deletes the conversations that it stands for.",
};

const folderOf = ({ host, id }: Slot): string => join(host.stateDir, "conversations", id);

/** A snapshot must not read what was said about the user's own files. */
function archiveOf({ slot, record }: Sandbox): string {
  readStored(join(folderOf(slot), "conversations.json"), FORMAT);
  return join(folderOf(slot), `${record.workspace.mode}.tar`);
}

/** For a sandbox that has stopped. Says whether there were any. */
export async function keepConversations(sandbox: Sandbox): Promise<boolean> {
  const { slot, record: { project } } = sandbox;
  if (!sandbox.read(HOME)!.since) return false;
  const patterns = [
    ...new Set([...Object.values(TOOLS).flatMap((it) => it.history), ...sandbox.read(HISTORIES)]),
  ];
  const [archive, helper] = [archiveOf(sandbox), await helperOf(sandbox)];
  const draft = slot.path("conversations.part");
  let size = 0;
  try {
    using file = Deno.openSync(draft, { write: true, create: true, truncate: true, mode: 0o600 });
    await runStreaming(
      await onVolume(sandbox, homeVolume(sandbox), helper).argv(pack, patterns),
      undefined,
      async (tar) => {
        for await (const chunk of tar) {
          if ((size += chunk.length) > MAX_BYTES) throw new Error("they are more than 4 GiB");
          writeAll(file, chunk);
        }
      },
    );
    if (!size) return false;
    file.syncDataSync();
    writeStored(join(folderOf(slot), "conversations.json"), FORMAT, { project });
    Deno.renameSync(draft, archive);
    return true;
  } catch (error) {
    throw new Failure(
      `the agents' conversations could not be kept: ${describeError(error)}`,
      `Its HOME is still there. \`${sandbox.command("down --purge")}\` removes it without them.`,
    );
  } finally {
    remove(draft);
  }
}

export const hasConversations = (sandbox: Sandbox): boolean => !!lstat(archiveOf(sandbox));

/** Into a HOME that is new. */
export async function restoreConversations(sandbox: Sandbox): Promise<void> {
  const archive = archiveOf(sandbox);
  const argv = await onVolume(sandbox, homeVolume(sandbox), await helperOf(sandbox)).argv(
    unpack,
    [ownerText(sandbox.record.account)],
  );
  await runStreaming(argv, Deno.openSync(archive).readable).catch((error) => {
    throw new Failure(
      `the conversations in ${archive} could not be put back: ${describeError(error)}`,
      `\`${sandbox.command("down --purge")}\` deletes them.`,
    );
  });
}

/** Says whether there were any. */
export function purgeConversations(slot: Slot): boolean {
  const were = !!lstat(folderOf(slot));
  remove(folderOf(slot));
  return were;
}
