/** Brings in the one conversation of the host's that the user names. The others may hold secrets. */

import { ifReadable, leadsThrough } from "../../../lib/files.ts";
import { glob } from "../../../lib/glob.ts";
import { join, relative } from "node:path";
import type { Config, Tool } from "../../config/model.ts";
import { writableFolders } from "../../config/resolve/mounts.ts";
import { projectSlug } from "../../config/tables/tool_places.ts";
import { inside } from "../../inside/runner.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

const ID = /^(?:--resume=)?([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})$/i;

/** One that has gone on inside stays as it is. */
const UNLESS_THERE =
  'if [ -e "$1" ]; then cat >/dev/null; else mkdir -p "${1%/*}" && cat >"$1.part" && mv "$1.part" "$1"; fi';

/** `cwd` is where the agent starts inside. */
export async function bringConversation(
  sandbox: Sandbox,
  config: Config,
  tool: Tool,
  args: readonly string[],
  cwd: string,
): Promise<void> {
  const isResuming = args.some((it) => /^(--resume|-r$|resume$|fork$)/.test(it));
  const id = isResuming && args.map((it) => ID.exec(it)?.[1]).find(Boolean);
  const { folder } = tool.account;
  if (!id || !tool.conversation || !folder) return;
  const from = ifReadable(() => glob(folder, tool.conversation!.replace("ID", id)))?.[0];
  if (!from || leadsThrough(from, writableFolders(config))) return;
  const path = relative(folder, from).replace(/^projects\/[^/]+/, `projects/${projectSlug(cwd)}`);
  const to = join(sandbox.record.account.home, tool.folder!.name, path);
  if (!sandbox.isInMount(to)) {
    await inside(sandbox).run(UNLESS_THERE, [to], { input: Deno.readFileSync(from) });
  }
}
