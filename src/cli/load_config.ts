/** From a project and the command line to its config. */

import { UsageError } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import { readSources, type Sources } from "../config/layers.ts";
import { layersFor } from "../config/merge.ts";
import type { Flags } from "../config/model.ts";
import { type FormatName, NETWORK_MODES, PROJECT_FILES } from "../config/names.ts";
import { resolveConfig, type Resolved } from "../config/resolve.ts";
import { hostKeys } from "../config/tools.ts";
import { gatewayStatus } from "../sandbox/gateway.ts";
import { canAsk, choose } from "./ask.ts";
import { again, type Context } from "./context.ts";

export async function chooseFormat(
  formats: readonly FormatName[],
  named?: FormatName,
  remembered?: FormatName,
): Promise<FormatName> {
  if (named && !formats.includes(named)) {
    throw new UsageError(`--from ${named}: this project has no ${PROJECT_FILES[named][0]}`);
  }
  if (named || formats.length < 2 || formats.includes("sandbox")) {
    return named ?? formats[0] ?? "sandbox";
  }
  if (remembered && formats.includes(remembered)) return remembered;
  if (canAsk()) {
    return await choose(
      "Which config should be used?",
      formats.map((it) => [it, `${it} (${PROJECT_FILES[it][0]})`]),
    );
  }
  throw new UsageError(
    `this project has the config files of ${formats.join(" and ")}`,
    `Choose one with --from ${formats.join(" or --from ")}.`,
  );
}

/** The flags that are given, over those that the sandbox was created with. */
export async function openConfig(
  { options, host, project, slot }: Context,
  remembered: Flags = {},
): Promise<{ sources: Sources; flags: Flags }> {
  const format = await chooseFormat(project.formats, options.from, remembered.from);
  const branch = options.branch ?? remembered.branch;
  const tools = [...new Set([...remembered.tools ?? [], ...options.tools ?? []])];
  const flags: Flags = {
    container: options.container ?? remembered.container,
    runtime: options.runtime ?? remembered.runtime,
    network: options.network ?? remembered.network,
    snapshot: options.snapshot ?? remembered.snapshot ?? (branch === undefined ? undefined : true),
    branch,
    from: format === "sandbox" ? undefined : format,
    tools: tools.length ? tools : undefined,
    // A running gateway has its keys, so a terminal that lacks them must not take them away.
    keys: { ...remembered.keys && gatewayStatus(slot) && remembered.keys, ...hostKeys(host.env) },
  };
  return { sources: await readSources(host, project, format), flags };
}

/** A flag that was given once, perhaps long ago, must not quietly undo a config that is stricter now. */
function warnOfWeakerFlag(context: Context, { sources, flags, config }: Resolved): void {
  if (!flags.network || context.options.network) return;
  const mode = layersFor(sources.layers, config.container)
    .map(({ settings }) => settings.network?.mode).findLast(Boolean) ?? "default";
  if (NETWORK_MODES.indexOf(flags.network) >= NETWORK_MODES.indexOf(mode)) return;
  warn(
    `this sandbox remembers --network ${flags.network}, which is weaker than the config's "${mode}". ` +
      `\`${again(context, "down")}\` forgets its flags.`,
  );
}

export async function loadConfig(
  context: Context,
  remembered = context.slot.load()?.record.flags,
): Promise<Resolved> {
  const { sources, flags } = await openConfig(context, remembered);
  const resolved = resolveConfig(sources, flags);
  warnOfWeakerFlag(context, resolved);
  return resolved;
}
