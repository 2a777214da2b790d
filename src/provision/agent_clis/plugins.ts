/**
 * Claude Code's plugins that the user has turned on. Inside, each of their marketplaces is a plain
 * folder that has just those, so nothing is fetched.
 */

import { isWithin, leadsThrough, smallText } from "../../../lib/files.ts";
import { join } from "node:path";
import { holdsKey } from "./may_hold_secret.ts";
import { type AgentSetting, parseSettings, type Table } from "./settings.ts";

export interface Plugins {
  /** Where each is on the host, its path among the copies, and whether it has a hook that can refuse. */
  folders: { from: string; path: string; isGuard: boolean }[];
  /** The marketplaces' catalogues, by their paths among the copies. */
  catalogues: { path: string; text: string }[];
  /** The lists by which it finds them, by their paths from the agent's folder. */
  lists: Record<string, AgentSetting[]>;
  leftOut: string[];
}

const [INSTALLED, MARKETS] = ["plugins/installed_plugins.json", "plugins/known_marketplaces.json"];
const CATALOGUE = ".claude-plugin/marketplace.json";
const ID = /^(\w[\w.-]*)@(\w[\w.-]*)$/;

/** `folder` is the agent's on the host, and `copies` where its copies are inside. */
export function findPlugins(folder: string, copies: string, writable: readonly string[]): Plugins {
  const read = (...steps: string[]): Table =>
    !leadsThrough(join(...steps), writable) && parseSettings(".json", smallText(join(...steps))) ||
    {};
  const enabled = Object.entries(read(folder, "settings.json").enabledPlugins ?? {})
    .flatMap(([id, isOn]) => isOn && ID.test(id) && !id.endsWith("@builtin") ? [id] : []);
  const found: Plugins = { folders: [], catalogues: [], lists: {}, leftOut: [] };
  if (!enabled.length) return found;
  const [installed, known] = [
    read(folder, INSTALLED).plugins as Table ?? {},
    read(folder, MARKETS),
  ];
  found.lists = { [INSTALLED]: [{ path: ["version"], value: 2 }], [MARKETS]: [] };
  for (const [market, ids] of Map.groupBy(enabled, (id) => id.split("@")[1]!)) {
    const { installLocation = "/", source, lastUpdated } = known[market] as Table ?? {};
    const listed = [read(`${installLocation}`, CATALOGUE).plugins ?? []].flat() as Table[];
    const place = `plugins/${market}`;
    const plugins = ids.flatMap((id) => {
      const name = id.split("@")[0]!;
      const entry = ([installed[id] ?? []].flat() as Table[]).find(({ scope = "user" }) =>
        scope === "user"
      );
      const listing = listed.find((it) => it?.name === name);
      // One in a folder of the user's is loaded from there, and any other from the cache.
      const isInPlace = (source as Table)?.source === "directory" &&
        typeof listing?.source === "string";
      const root = isInPlace ? `${installLocation}` : join(folder, "plugins/cache");
      const from = isInPlace ? join(root, `${listing!.source}`) : join(`${entry?.installPath}`);
      const own = { ...listing, name, source: `./${name}` };
      if (!entry || !isWithin(from, root) || holdsKey(JSON.stringify(own))) {
        found.leftOut.push(
          `the plugin ${name}: it is not installed in ${root}, or may hold a secret`,
        );
        return [];
      }
      const isGuard = /PreToolUse|PermissionRequest/.test(
        JSON.stringify([own, read(from, "hooks/hooks.json")]),
      );
      found.folders.push({ from, path: join(place, name), isGuard });
      const { scope, version, installedAt } = entry;
      const value = [{ scope, version, installedAt, installPath: join(copies, place, name) }];
      found.lists[INSTALLED]!.push({ path: ["plugins", id], value });
      return [own];
    });
    const [path, owner] = [join(copies, place), { name: market }];
    found.catalogues.push({
      path: join(place, CATALOGUE),
      text: JSON.stringify({ name: market, owner, plugins }),
    });
    // It keeps the names of its makers' marketplaces for those that come from their repositories.
    const isNamed = (source as Table)?.source === "github";
    found.lists[MARKETS]!.push({
      path: [market],
      value: {
        source: isNamed ? source : { source: "directory", path },
        installLocation: path,
        lastUpdated,
        autoUpdate: false,
      },
    });
  }
  return found;
}
