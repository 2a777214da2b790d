/** From a project and the command line to its config. */

import { UsageError } from "../../../lib/errors.ts";
import { warn } from "../../../lib/report.ts";
import type { Sources } from "../../config/read/layers.ts";
import type { Flags, HostKeys } from "../../config/model.ts";
import { type FormatName, type MarkedFormat, PROJECT_FILES } from "../../config/tables/names.ts";
import { readProject } from "../../config/load/mod.ts";
import { resolveConfig, type Resolved } from "../../config/resolve/mod.ts";
import { hostKeys, knownTools, loginVariable } from "../../config/resolve/tools.ts";
import { canAsk, choose } from "../../../lib/ask.ts";
import type { Context } from "../invocation/context.ts";
import { heldSecrets, NETWORK } from "../../network/slices.ts";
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

/** The keys and logins that this machine has for the agents that may be asked for. */
async function findKeys(
  { host, project, slot }: Context,
  { layers }: Sources,
  remembered: readonly string[],
  before: HostKeys = {},
): Promise<HostKeys> {
  const known = knownTools(layers);
  const named = layers.flatMap((
    { settings },
  ) => [settings, ...Object.values(settings.containers ?? {})])
    .flatMap(({ tools = [] }) => tools).map((it) => typeof it === "string" ? it : it.name);
  const names = [...new Set([...named, ...remembered])].filter((it) => known[it]);
  // A running gateway has its keys, so a terminal that lacks them must not take them away.
  const inUse = Object.keys(before).length && heldSecrets(slot).length ? Object.values(before) : [];
  const keys = {
    ...Object.fromEntries(inUse.map((it) => [it.variable, it])),
    ...hostKeys(names.map((name) => known[name]!), host.env),
  };
  for (const name of names) {
    const variables = [...known[name]!.providers.flatMap((it) => it.keys), loginVariable(name)];
    const login = variables.some((it) => keys[it])
      ? undefined
      : await (await import("../../network/keys/login.ts")).findLogin(name, host, project.root);
    if (login) keys[login.variable] = login;
  }
  return keys;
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
    gitRemote: options.gitRemote ?? remembered.gitRemote,
    from: format === "sandbox" ? undefined : format,
    tools: tools.length ? tools : undefined,
    keys: await findKeys(context, sources, tools, remembered.keys),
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
