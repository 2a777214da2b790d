/** Works out, from the host alone, all that an agent CLI is given of the user's set-up. */

import { ifReadable, isWithin, leadsThrough, list, smallText, stat } from "../../../lib/files.ts";
import { join } from "node:path";
import type { Config, Tool } from "../../config/model.ts";
import { writableFolders } from "../../config/resolve/mounts.ts";
import { COPIES, folderOnHost, placesOf, projectSlug } from "../../config/tables/tool_places.ts";
import type { SettingsFile } from "../../config/tables/tools.ts";
import type { Host } from "../../host/user.ts";
import { hooksIn } from "./hooks.ts";
import { type InstructionFile, Instructions } from "./instructions.ts";
import { findPlugins } from "./plugins.ts";
import { entryOf, type Places, referencesIn } from "./references.ts";
import {
  type AgentSetting,
  MAX_SETTINGS_BYTES,
  parseSettings,
  plainPart,
  type Table,
} from "./settings.ts";

/** Among the copies. The agent gets its own, which it may change. */
export const MEMORY_COPY = "memory";

export interface SettingsPlan {
  /** From HOME. */
  path: string;
  /** On the host, as the user is shown it. */
  shown: string;
  settings: AgentSetting[];
  servers?: string;
  forgets?: readonly string[];
  /** It has the provider, so the agent must not start without it. */
  isNeeded?: boolean;
  defaults: Table;
  /** Set, and never taken back. */
  trust?: AgentSetting[];
}

export interface Setup {
  /** Their paths are from HOME. */
  files: InstructionFile[];
  /** Each is added to the end of the file at that path from HOME, which need not be among `files`. */
  notes: { path: string; text: string }[];
  /** What is linked into HOME: each file, and each entry of a folder, so that the agent can add its own. */
  copies: string[];
  settings: SettingsPlan[];
  leftOut: string[];
  /** Those of `leftOut` that would have restricted the agent. */
  unguarded: string[];
}

export interface Setting {
  config: Config;
  host: Host;
  /** Whether a path from HOME is the sandbox's own, and not in a mount of the user's. */
  isFree(path: string): boolean;
  briefing?: string;
  /** The ports of localhost that lead to the host. */
  openPorts: readonly number[];
  /** Whether the agent was told to trust the project in an earlier sandbox. */
  wasTrusted: boolean;
}

class Planner {
  readonly setup: Setup = {
    files: [],
    notes: [],
    copies: [],
    settings: [],
    leftOut: [],
    unguarded: [],
  };
  readonly writable: string[];
  readonly found: Instructions;
  readonly places: Places;

  constructor(readonly tool: Tool, readonly setting: Setting) {
    const { config, host } = setting;
    this.writable = writableFolders(config);
    this.found = new Instructions(this.writable);
    const folder = tool.account.folder || folderOnHost(tool, host);
    this.places = { home: host.home, folder, variable: tool.folder?.variable };
  }

  /** The path under which the agent on the host knows it. */
  get project(): string {
    return this.setting.config.origin?.root ?? this.setting.config.project;
  }

  shown(path: string): string {
    const { home } = this.places;
    return isWithin(path, home) ? `~${path.slice(home.length)}` : path;
  }

  #link(from: string, to: string, isSearched: boolean): void {
    const { found, setup: { copies } } = this;
    if (!this.setting.isFree(to) || copies.some((it) => isWithin(`/${to}`, `/${it}`))) return;
    const before = found.files.length;
    found.add(from, to, isSearched);
    if (found.files.length > before) copies.push(to);
  }

  /** `path` is as in the table of tools. */
  bring(path: string, isSearched = false): void {
    const { from, to } = placesOf(this.tool, path, this.setting.host);
    const names = ifReadable(() => stat(from)?.isDirectory && list(from)) || [""];
    for (const name of names.filter((it) => it[0] !== ".")) {
      this.#link(join(from, name), join(to, name), isSearched);
    }
  }

  /** The list grows meanwhile, so what an imported file imports comes too. */
  followImports(): void {
    const { found, places } = this;
    for (const { from } of found.files) {
      if (
        !from.endsWith(".md") ||
        /\/(skills|commands|agents|prompts)\//.test(from.slice(places.folder.length))
      ) continue;
      for (
        const path of referencesIn(smallText(from), from, places).filter((it) =>
          ifReadable(() => stat(it))
        )
      ) {
        if (entryOf(path, places)) this.bring(path.slice(places.folder.length + 1), true);
        else {found.leftOut.set(
            path,
            `${this.shown(from)} refers to it, and only the agent's own folder comes`,
          );}
      }
    }
  }

  bringMemory(): void {
    const from = join(
      this.places.folder,
      "projects",
      projectSlug(this.project),
      "memory",
    );
    this.found.add(from, MEMORY_COPY, true);
  }

  bringPlugins(): void {
    const own = this.tool.folder!.name;
    const { found, setup, places, writable } = this;
    const { folders, catalogues, lists, leftOut } = findPlugins(
      places.folder,
      join(COPIES, this.tool.name),
      writable,
    );
    for (const { from, path, isGuard } of folders) {
      const before = found.leftOut.size;
      found.add(from, path, true);
      const missing = isGuard ? [...found.leftOut].slice(before) : [];
      setup.unguarded.push(...missing.map(([it, why]) => `${this.shown(it)}: ${why}`));
    }
    setup.notes.push(...catalogues);
    for (const [name, settings] of Object.entries(lists)) {
      this.setup.settings.push({ path: join(own, name), shown: name, settings, defaults: {} });
    }
    this.setup.leftOut.push(...leftOut);
  }

  addBriefing(): void {
    const { tool, setting: { briefing, host, isFree }, setup: { copies, notes } } = this;
    const inner = (path: string) => placesOf(tool, path, host).to;
    const places = (tool.briefing ?? []).map(inner).filter(isFree);
    const place = places.find((it) => copies.includes(it)) ?? places.at(-1);
    if (!place || !briefing) return;
    notes.push({ path: place, text: `\n\n${briefing}` });
    if (tool.manifest) {
      notes.push({ path: inner(tool.manifest), text: '{"name":"sandbox","version":"1.0.0"}' });
    }
    copies.push(...notes.map(({ path }) => path).filter((it) => !copies.includes(it)));
  }

  #sourceOf(file: SettingsFile): string | undefined {
    const { tool, setting: { host }, places: { folder } } = this;
    const isMoved = host.env[tool.folder?.variable ?? ""] ||
      folder !== folderOnHost(tool, { home: host.home, env: {} });
    return (file.usual && !isMoved ? [file.usual] : file.names).map((it) =>
      placesOf(tool, it, host).from
    )
      .find((path) => ifReadable(() => stat(path))?.isFile);
  }

  #read(source: string, file: SettingsFile): Table {
    const isSafe = !leadsThrough(source, this.writable) && stat(source)!.size <= MAX_SETTINGS_BYTES;
    const data = isSafe &&
      parseSettings(source, ifReadable(() => Deno.readTextFileSync(source)) ?? "?");
    if (data) return data;
    const line = `${this.shown(source)}: ${
      isSafe ? "it cannot be read" : "it is too large, or the agent could redirect it"
    }`;
    this.setup.leftOut.push(line);
    if (file.hooks) this.setup.unguarded.push(line);
    return {};
  }

  /** A script often reads others beside it, so all of its folder comes. */
  #withHooks(setting: AgentSetting): AgentSetting {
    const hooks = hooksIn(setting.value, setting.path, this.places, this.setting.openPorts);
    const entries = hooks.filter((it) => !it.objection).flatMap(({ paths }) =>
      paths.map((it) => entryOf(it, this.places))
    );
    for (const entry of new Set(entries)) if (entry) this.bring(entry, true);
    return { ...setting, hooks };
  }

  #trust(file: SettingsFile, data: Table): AgentSetting[] {
    const { tool: { trust }, setting: { config: { workspace }, wasTrusted }, project } = this;
    if (trust?.file !== file.names[0]) return [];
    const onHost = (data.projects as Record<string, Table> | undefined)?.[project]?.[trust!.key] ===
      trust!.value;
    return onHost || wasTrusted
      ? [{ path: ["projects", workspace.target, trust!.key], value: trust!.value }]
      : [];
  }

  addSettings(file: SettingsFile, ofAccount: AgentSetting[]): void {
    const { tool, setting: { host, openPorts }, setup } = this;
    const source = tool.isSetUp ? this.#sourceOf(file) : undefined;
    const [data, shown] = [source ? this.#read(source, file) : {}, this.shown(source ?? "")];
    const part = plainPart(file, data, this.project, openPorts);
    for (const [key, why] of part.leftOut) {
      if (ofAccount.some(({ path }) => path[0] === key)) continue;
      const isSafety = file.safety?.[key]?.test(JSON.stringify(data[key]));
      const line = `${key} in ${shown}: ${
        isSafety && /^sandbox/.test(key) ? "its own sandbox cannot start within this one" : why
      }`;
      setup.leftOut.push(line);
      if (isSafety) setup.unguarded.push(line);
    }
    const own = part.settings.map((it) =>
      file.hooks?.includes(it.path.join(".")) ? this.#withHooks(it) : it
    );
    setup.settings.push({
      path: placesOf(tool, file.names[0]!, host).to,
      shown,
      settings: [...own, ...ofAccount],
      servers: file.servers,
      forgets: file.forgets,
      isNeeded: ofAccount.length > 0,
      defaults: { ...file.defaults, ...tool.hasKey && file.withKey },
      trust: this.#trust(file, data),
    });
  }
}

export function planSetup(tool: Tool, setting: Setting): Setup {
  const planner = new Planner(tool, setting);
  const { setup, found } = planner;
  if (tool.isSetUp) {
    for (const path of tool.instructions) planner.bring(path);
    planner.followImports();
  }
  planner.addBriefing();
  const { profile, settings } = tool.account;
  const files = [...tool.settings, ...profile ? [{ ...tool.settings[0]!, names: [profile] }] : []];
  files.forEach((file, index) => planner.addSettings(file, index ? [] : settings));
  if (tool.isSetUp && tool.name === "claude") {
    planner.bringMemory();
    planner.bringPlugins();
  }
  return {
    ...setup,
    files: found.files,
    settings: setup.settings.filter(({ path }) => setting.isFree(path)),
    leftOut: [
      ...[...found.leftOut].map(([path, why]) => `${planner.shown(path)}: ${why}`),
      ...setup.leftOut,
    ],
  };
}
