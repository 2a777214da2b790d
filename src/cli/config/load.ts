/** From a project and the command line to its config. */

import { UsageError } from "../../../lib/errors.ts";
import { warn } from "../../../lib/report.ts";
import type { Sources } from "../../config/read/layers.ts";
import type { Flags } from "../../config/model.ts";
import { type FormatName, type MarkedFormat, PROJECT_FILES } from "../../config/tables/names.ts";
import { readProject } from "../../config/load/mod.ts";
import { resolveConfig, type Resolved } from "../../config/resolve/mod.ts";
import { knownTools } from "../../config/resolve/tools.ts";
import { canAsk, choose } from "../../../lib/ask.ts";
import type { Context } from "../invocation/context.ts";
import { heldSecrets, NETWORK } from "../../network/slices.ts";
import { needsKey } from "../../network/keys/planned.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { warnOnce } from "../../sandbox/notices.ts";
import { unheededSettings } from "./unheeded.ts";

export async function chooseFormat(
  formats: readonly MarkedFormat[],
  named?: FormatName,
  remembered?: FormatName,
): Promise<FormatName> {
  // No file picks this one, so none puts it aside either.
  if (named === "devcontainer" || !named && remembered === "devcontainer") return "devcontainer";
  if (named && !formats.includes(named) && (named !== "sandbox" || formats.length)) {
    throw new UsageError(`--from ${named}: this project has no ${PROJECT_FILES[named][0]}`);
  }
  if (named || formats.length < 2 || formats.includes("sandbox")) {
    return named ?? formats[0] ?? "sandbox";
  }
  if (formats.some((it) => it === remembered)) return remembered!;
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

/** What this machine has for the agents that may be asked for, and for `registries`. */
async function findOnHost(
  { host, project, slot, options }: Context,
  { layers }: Sources,
  asked: readonly string[],
  sandbox?: Sandbox,
): Promise<Pick<Flags, "accounts" | "registries">> {
  const known = knownTools(layers);
  const all = layers.flatMap((
    { settings },
  ) => [settings, ...Object.values(settings.containers ?? {})]);
  const named = all.flatMap(({ tools = [] }) => tools).map((it) =>
    typeof it === "string" ? it : it.name
  );
  const tools = [...new Set([...named, ...asked])].filter((it) => known[it])
    .map((name) => ({ ...known[name]!, name }));
  const hasRegistries = all.some((it) => it.registries);
  if (!tools.length && !hasRegistries) return {};
  const held = heldSecrets(slot);
  const { askedBinds = [], flags: { accounts: before = {} } = {} } = sandbox?.record ?? {};
  const mounted = askedBinds.filter(({ readonly }) => !readonly);
  const writable = [project.root, ...mounted.map(({ source }) => source)];
  const found: Pick<Flags, "accounts" | "registries"> = {};
  if (tools.length) {
    const { findAccounts } = await import("../../provision/agent_clis/accounts/mod.ts");
    found.accounts = await findAccounts(tools, {
      host,
      writable,
      argv: options.argv ?? [],
      isDryRun: options.dryRun,
      before,
      held,
    });
  }
  if (hasRegistries) {
    const { findRegistries } = await import("../../provision/registries/find.ts");
    found.registries = findRegistries(
      host,
      writable,
      held.filter(needsKey).map(({ name }) => name),
    );
  }
  return found;
}

/** The flags that are given, over those that the sandbox was created with. */
export async function openConfig(
  context: Context,
  sandbox?: Sandbox,
  remembered: Flags = sandbox?.record.flags ?? {},
): Promise<{ sources: Sources; flags: Flags }> {
  const { options, project } = context;

  const format = await chooseFormat(project.formats, options.from, remembered.from);
  const branch = options.live ? undefined : options.branch ?? remembered.branch;
  const container = options.container ?? remembered.container;
  const sources = await readProject(context, format, { container });
  const known = knownTools(sources.layers);
  const tools = [...new Set([...remembered.tools ?? [], ...options.tools ?? []])].filter((it) =>
    known[it]
  );
  const flags: Flags = {
    container,
    runtime: options.runtime ?? remembered.runtime,
    network: options.network ?? remembered.network,
    snapshot: options.live
      ? false
      : branch !== undefined || (options.snapshot ?? remembered.snapshot),
    branch,
    docker: options.docker ?? remembered.docker,
    gitRemote: options.gitRemote ?? remembered.gitRemote,
    from: format === "sandbox" ? undefined : format,
    tools: tools.length ? tools : undefined,
    ...await findOnHost(context, sources, tools, sandbox),
    brokered: sandbox?.read(NETWORK)?.plan.secrets.map(({ name }) => name),
  };
  return { sources, flags };
}

export async function loadConfig(
  context: Context,
  sandbox = context.slot.load(),
): Promise<Resolved> {
  const { sources, flags } = await openConfig(context, sandbox);
  const resolved = resolveConfig(sources, flags);
  // For a sandbox that has yet to be made, the plan has what there is to say.
  const notices = sandbox ? unheededSettings(context, resolved) : [];
  if (context.options.dryRun) notices.forEach(warn);
  else warnOnce(context.slot, ...notices);
  return resolved;
}
