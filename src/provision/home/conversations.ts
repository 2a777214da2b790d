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
import { lines } from "../../../lib/text.ts";
import type { RootFiles } from "../../engine/helpers.ts";
import {
  conversationsFolder as folderOf,
  readKept,
  writeKept,
} from "../../sandbox/conversations_record.ts";
import { TOOLS } from "../../config/tables/tools.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { helperOf, onVolume } from "../../inside/volumes.ts";
import { ownerText } from "../../engine/container.ts";
import { AGENT_FILES, HISTORIES } from "../agent_clis/slices.ts";
import { HOME, homeVolume } from "./slices.ts";
import pack from "./pack_conversations.sh" with { type: "text" };
import unpack from "./unpack.sh" with { type: "text" };

const MAX_BYTES = 4 * 1024 ** 3;

/** A snapshot must not read what was said about the user's own files. */
function archiveOf({ slot, record }: Sandbox): string {
  readKept(slot);
  return join(folderOf(slot), `${record.workspace.mode}.tar`);
}

/** Prints the names whose files match. Arguments, in threes: a name, a file from HOME and a pattern. */
const MATCHING =
  'while [ $# -gt 0 ]; do ! { [ -f "/volume/$2" ] && grep -Eq "$3" "/volume/$2"; } || echo "$1"; shift 3; done';

/** The agents that have been told to trust the project. No setting of the agent's own making is kept. */
async function trusting(sandbox: Sandbox, helper: RootFiles): Promise<string[]> {
  const names = Object.keys(sandbox.read(AGENT_FILES)).filter((it) => TOOLS[it]?.trust);
  if (!names.length) return readKept(sandbox.slot)?.trusting ?? [];
  const args = names.flatMap((
    it,
  ) => [it, join(TOOLS[it]!.folder!.name, TOOLS[it]!.trust!.file), TOOLS[it]!.trust!.pattern]);
  const { stdout } = await onVolume(sandbox, homeVolume(sandbox), helper).run(MATCHING, args);
  return [...new Set([...readKept(sandbox.slot)?.trusting ?? [], ...lines(stdout)])];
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
    writeKept(slot, {
      project,
      trusting: sandbox.isSnapshot ? readKept(slot)?.trusting : await trusting(sandbox, helper),
    });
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
