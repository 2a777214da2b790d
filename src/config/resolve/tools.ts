/** What each agent CLI in `tools` adds to a config. */

import type { Preset } from "../tables/presets.ts";
import type { Settings } from "../schema/sandbox.ts";
import { type ToolFacts, TOOLS } from "../tables/tools.ts";
import type { Account, BrokeredSecret, Packaged, Tool } from "../model.ts";
import { standIn } from "../tables/names.ts";

type Described = NonNullable<Settings["clis"]>[string];

function factsOf(described: Described): ToolFacts {
  const { keys, "base-url-env": baseUrl, upstream, settings } = described;
  const fromHome = (path: string) => path.slice(2);
  return {
    package: described.package,
    isDescribed: true,
    providers: keys.length ? [{ keys, baseUrl: baseUrl ?? `${keys[0]}_URL`, usual: upstream }] : [],
    hosts: described.hosts,
    instructions: described.instructions,
    settings: Object.entries(settings).map(([name, plain]) => ({ names: [name], plain })),
    history: described.history.map(fromHome),
  };
}

/** Ours, and those that the config describes. */
export function knownTools(layers: readonly { settings: Settings }[]): Record<string, ToolFacts> {
  const described = layers.flatMap(({ settings }) => Object.entries(settings.clis ?? {}));
  const entries = described.map(([name, it]) => [name, factsOf(it)]);
  return Object.assign(Object.create(null), Object.fromEntries(entries), TOOLS);
}

export const loginVariable = (tool: string): string => `${tool.toUpperCase()}_LOGIN`;

/** A key that the config already deals with, under `[secrets]` or `[envs]`, is left to it. */
export function isSettled(keys: readonly string[], { secrets = {}, envs = {} }: Settings): boolean {
  return keys.some((key) => key in secrets || key in envs);
}

interface Additions {
  tools: Tool[];
  secrets: Record<string, BrokeredSecret>;
  presets: Preset[];
  hosts: string[];
}

const NO_ACCOUNT: Account = { folder: "", secrets: {}, variables: {}, settings: [] };

/** Where the config deals with a provider, what the host has for that one is put aside. */
function accountUnder(settings: Settings, facts: ToolFacts, found: Account): Account {
  const { providers, switches = [], isDescribed } = facts;
  const settled = providers.filter(({ keys }) => isSettled([...keys, ...switches], settings));
  const names = settled.flatMap(({ keys, baseUrl }) => [...keys, baseUrl]);
  const isWhole = settled.length > 0 && settled.length === providers.length;
  const isKept = ([name, value]: [string, string]) =>
    !names.includes(name) &&
    !(isWhole && /stand-in-for-|^CLAUDE_CODE_(USE|SKIP)_/.test(`${name} ${value}`));
  const variables = Object.fromEntries(Object.entries(found.variables).filter(isKept));
  const isUsed = ([name]: [string, unknown]) =>
    !settled.length || !isWhole && Object.values(variables).includes(standIn(name));
  const secrets = Object.fromEntries(Object.entries(found.secrets).filter(isUsed));
  for (const { keys, baseUrl, usual } of providers) {
    const key = keys.find((it) => settings.secrets?.[it]);
    const upstream = key && settings.secrets![key]!.upstream;
    if (key) variables[key] = standIn(key);
    if (upstream && upstream.replace(/\/$/, "") !== usual) variables[baseUrl] = upstream;
    // An agent that we do not know may have its own list of authorities, so it gets the plain URL.
    const own = isDescribed && keys.find((it) => secrets[it]);
    if (own) secrets[own] = { ...secrets[own]!, exported: undefined, "base-url-env": baseUrl };
    if (own) delete variables[baseUrl];
  }
  const rest = isWhole ? { ...NO_ACCOUNT, folder: found.folder, profile: found.profile } : found;
  return { ...rest, secrets, variables, refusal: settled.length ? undefined : found.refusal };
}

/** `showsUser` is whether the sandbox may learn of the user without being asked to. */
export function resolveTools(
  settings: Settings,
  accounts: Record<string, Account> = {},
  showsUser: boolean,
): Additions {
  const { tools: entries = [], network } = settings;
  const known = knownTools([{ settings }]);
  const asked = entries.map((it) =>
    typeof it === "string" ? { name: it, instructions: undefined } : it
  )
    .filter(({ name }) => known[name]);
  const names = Object.keys(known).filter((name) => asked.some((it) => it.name === name));
  const tools = names.map((name) => {
    const said = asked.flatMap((it) => it.name === name ? it.instructions ?? [] : []);
    const isSetUp = said.length ? !said.includes(false) : settings.instructions ?? showsUser;
    const facts = known[name]!;
    const found = network?.mode !== "none" && accounts[name] || NO_ACCOUNT;
    const account = accountUnder(settings, facts, found);
    const hasKey = facts.providers.flatMap(({ keys }) => keys)
      .some((key) => account.variables[key] || isSettled([key], settings));
    return { ...facts, name, isSetUp, hasKey, account };
  });
  // Where two agents share a variable, this terminal's value counts, with its own URL.
  const found = tools.flatMap(({ account }) => Object.entries(account.secrets));
  const secrets = Object.fromEntries([
    ...Object.entries(settings.secrets ?? {}),
    ...[...found, ...found.filter(([, it]) => it.value)].filter(([name]) =>
      !settings.secrets?.[name]
    ),
  ]);
  const filtered = network?.mode === "filter" ? tools : [];
  return {
    tools,
    secrets,
    presets: filtered.flatMap((it) => it.presets ?? []),
    hosts: filtered.flatMap((it) => it.hosts ?? []),
  };
}

/** Those that an image can be built with. */
export function packagesOf(tools: readonly Tool[]): Packaged[] {
  return tools.flatMap((it) => it.package ? [{ name: it.name, package: it.package }] : []);
}
