/** From a project and the command line to its config. */

import { UsageError } from "../../../lib/errors.ts";
import { lstat } from "../../../lib/files.ts";
import { join } from "node:path";
import { warn } from "../../../lib/report.ts";
import type { Sources } from "../../config/read/layers.ts";
import type { Project } from "../../config/project/locate.ts";
import { layersFor } from "../../config/resolve/merge.ts";
import type { Flags, HostKeys } from "../../config/model.ts";
import {
  type FormatName,
  type MarkedFormat,
  NETWORK_MODES,
  PROJECT_FILES,
} from "../../config/tables/names.ts";
import { readProject } from "../../config/load/mod.ts";
import { resolveConfig, type Resolved } from "../../config/resolve/mod.ts";
import { hostKeys, knownTools, loginVariable } from "../../config/resolve/tools.ts";
import { canAsk, choose } from "../../../lib/ask.ts";
import { again, type Context } from "../invocation/context.ts";
import { heldSecrets, NETWORK } from "../../network/slices.ts";
import { Sandbox } from "../../sandbox/sandbox.ts";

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

/** With one of these the user takes the project for configured, and the defaults apply. */
const MISNAMED = ["Sandbox.toml", ".sandbox.toml", "sandbox.toml.txt", "sandbox.tml", "alca.toml"];

function warnOfMisnamedFile({ root, formats }: Project): void {
  const name = !formats.length && MISNAMED.find((it) => lstat(join(root, it)));
  if (name) {
    warn(
      `${name} is not read, so the defaults apply. The config's name is ${
        name === "alca.toml" ? ".alca.toml" : "sandbox.toml"
      }.`,
    );
  }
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
  warnOfMisnamedFile(project);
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

/** A flag that was given once, perhaps long ago, must not quietly undo a config that is stricter now. */
function warnOfWeakerFlag(context: Context, { sources, flags, config }: Resolved): void {
  const all = layersFor(sources.layers, config.container).map(({ settings }) => settings);
  const say = (flag: string, setting: string) =>
    warn(
      `this sandbox remembers ${flag}, which is weaker than the config's "${setting}". ` +
        `\`${again(context, "down")}\` forgets its flags.`,
    );
  const mode = all.map((it) => it.network?.mode).findLast(Boolean) ?? "default";
  const isWeaker = flags.network &&
    NETWORK_MODES.indexOf(flags.network) < NETWORK_MODES.indexOf(mode);
  if (isWeaker && !context.options.network) say(`--network ${flags.network}`, mode);
  const isSnapshot = all.map((it) => it.workspace?.mode).findLast(Boolean) === "snapshot";
  if (isSnapshot && flags.snapshot === false && !context.options.live) say("--live", "snapshot");
}

/** The user may have just put an exclude there. */
function warnOfUnreadFile({ options, project }: Context, { sources }: Resolved): void {
  if (options.from || sources.format === "sandbox" || !project.formats.includes("sandbox")) return;
  warn(
    `this sandbox remembers --from ${sources.format}, so sandbox.toml is not read. ` +
      "`--from sandbox` takes that back.",
  );
}

export async function loadConfig(
  context: Context,
  sandbox = context.slot.load(),
): Promise<Resolved> {
  const { sources, flags } = await openConfig(context, sandbox);
  const resolved = resolveConfig(sources, flags);
  warnOfWeakerFlag(context, resolved);
  warnOfUnreadFile(context, resolved);
  return resolved;
}
