/** What the user has written down, and may take to be in force though it is not. */

import { layersFor } from "../../config/resolve/merge.ts";
import type { Resolved } from "../../config/resolve/mod.ts";
import { misnamedFiles } from "../../config/project/misnamed.ts";
import { NETWORK_MODES } from "../../config/tables/names.ts";
import { again, type Context } from "../invocation/context.ts";

/** A flag that was given once, perhaps long ago, must not quietly undo a config that is stricter now. */
function weakerFlags(context: Context, { sources, flags, config }: Resolved): string[] {
  const all = layersFor(sources.layers, config.container).map(({ settings }) => settings);
  const notice = (flag: string, setting: string) =>
    `this sandbox remembers ${flag}, which is weaker than the config's "${setting}". ` +
    `\`${again(context, "down")}\` forgets its flags.`;
  const mode = all.map((it) => it.network?.mode).findLast(Boolean) ?? "default";
  const isWeaker = flags.network &&
    NETWORK_MODES.indexOf(flags.network) < NETWORK_MODES.indexOf(mode);
  const isSnapshot = all.map((it) => it.workspace?.mode).findLast(Boolean) === "snapshot";
  const { network, live } = context.options;
  return [
    ...isWeaker && !network ? [notice(`--network ${flags.network}`, mode)] : [],
    ...isSnapshot && flags.snapshot === false && !live ? [notice("--live", "snapshot")] : [],
  ];
}

/** The user may have just put an exclude there. */
function unreadFiles({ options, project }: Context, { sources: { format } }: Resolved): string[] {
  if (options.from || format === "sandbox" || !project.formats.includes("sandbox")) return [];
  return [
    `this sandbox remembers --from ${format}, so sandbox.toml is not read. ` +
    "`--from sandbox` takes that back.",
  ];
}

export function unheededSettings(context: Context, resolved: Resolved): string[] {
  return [
    ...misnamedFiles(context.project),
    ...weakerFlags(context, resolved),
    ...unreadFiles(context, resolved),
  ];
}
