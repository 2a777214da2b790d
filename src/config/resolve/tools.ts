/** What each agent CLI in `tools` adds to a config. */

import type { Preset } from "../tables/presets.ts";
import type { Settings } from "../schema/sandbox.ts";
import { type ToolFacts, TOOLS } from "../tables/tools.ts";
import type { BrokeredSecret, HostKey, HostKeys, Packaged, Tool } from "../model.ts";

type Described = NonNullable<Settings["clis"]>[string];

function factsOf(described: Described): ToolFacts {
  const { keys, "base-url-env": baseUrl, upstream, settings } = described;
  const fromHome = (path: string) => path.slice(2);
  return {
    package: described.package,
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

/** For each tool and provider, the first key that is set. */
export function hostKeys(
  tools: readonly ToolFacts[],
  env: Record<string, string | undefined>,
): HostKeys {
  return Object.fromEntries(
    tools.flatMap(({ providers }) => providers).flatMap(({ keys, baseUrl, usual }) => {
      const variable = keys.find((key) => env[key]?.trim());
      // Some clients want /v1 in Anthropic's URL and some do not, so their launchers add it.
      const upstream = (env[baseUrl] || usual)?.replace(
        baseUrl === "ANTHROPIC_BASE_URL" ? /\/v1\/?$/ : /$/,
        "",
      );
      return variable && upstream ? [[variable, { variable, upstream }]] : [];
    }),
  );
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

/** `showsUser` is whether the sandbox may learn of the user without being asked to. */
export function resolveTools(
  settings: Settings,
  keysOnHost: HostKeys = {},
  showsUser: boolean,
): Additions {
  const { tools: entries = [], network } = settings;
  const known = knownTools([{ settings }]);
  const asked = entries.map((it) =>
    typeof it === "string" ? { name: it, instructions: undefined } : it
  )
    .filter(({ name }) => known[name]);
  const secrets: Additions["secrets"] = Object.fromEntries(
    Object.entries(settings.secrets ?? {})
      .map(([name, it]) => [name, { ...it, "base-url-env": it["base-url-env"] ?? `${name}_URL` }]),
  );
  const offered = network?.mode === "none" ? [] : Object.values(keysOnHost);
  const add = ({ variable, upstream, login }: HostKey, usual = `${variable}_URL`) => {
    const isTaken = Object.values(secrets).some((it) => it["base-url-env"] === usual);
    secrets[variable] ??= { upstream, login, "base-url-env": isTaken ? `${variable}_URL` : usual };
  };
  const names = Object.keys(known).filter((name) => asked.some((it) => it.name === name));
  const keysOf = (name: string) => known[name]!.providers.flatMap((it) => it.keys);
  for (const { keys, baseUrl } of names.flatMap((name) => known[name]!.providers)) {
    const usable = isSettled(keys, settings) ? [] : keys;
    for (const key of usable.flatMap((key) => offered.filter((it) => it.variable === key))) {
      add(key, baseUrl);
    }
  }
  // After the keys, which so have the ports that the first release gave them.
  for (const key of offered) {
    const name = key.login?.tool;
    if (name && names.includes(name) && !isSettled(keysOf(name), settings)) add(key);
  }
  const tools = names.map((name) => {
    const said = asked.flatMap((it) => it.name === name ? it.instructions ?? [] : []);
    const isSetUp = said.length ? !said.includes(false) : settings.instructions ?? showsUser;
    return {
      ...known[name]!,
      name,
      isSetUp,
      hasKey: isSettled(keysOf(name), { ...settings, secrets }),
    };
  });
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
