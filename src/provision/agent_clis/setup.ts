/** Works out, from the host alone, all that an agent CLI is given of the user's set-up. */

import { ifReadable, isWithin, leadsThrough, list, stat } from "../../../lib/files.ts";
import { join } from "node:path";
import type { Config, Tool } from "../../config/model.ts";
import { writableFolders } from "../../config/resolve/mounts.ts";
import type { SettingsFile } from "../../config/tables/tools.ts";
import { briefingFor } from "../../sandbox/briefing.ts";
import type { Host } from "../../host/user.ts";
import { type InstructionFile, Instructions } from "./instructions.ts";
import { folderOnHost, placesOf } from "../../config/tables/tool_places.ts";
import {
  type AgentSetting,
  MAX_SETTINGS_BYTES,
  parseSettings,
  plainPart,
  type Table,
} from "./settings.ts";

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
}

export interface Setup {
  /** Their paths are from HOME. */
  files: InstructionFile[];
  /** Added to the end of the file at that path from HOME, which need not be among `files`. */
  briefing?: { path: string; text: string };
  /** What is linked into HOME: each file, and each entry of a folder, so that the agent can add its own. */
  copies: string[];
  settings: SettingsPlan[];
  leftOut: string[];
}

function sourceOf(tool: Tool, file: SettingsFile, host: Host): string | undefined {
  const usual = folderOnHost(tool, { home: host.home, env: {} });
  const isMoved = host.env[tool.folder?.variable ?? ""] || (tool.account.folder || usual) !== usual;
  return (file.usual && !isMoved ? [file.usual] : file.names).map((it) =>
    placesOf(tool, it, host).from
  )
    .find((path) => ifReadable(() => stat(path))?.isFile);
}

/** `isFree` tells whether a path from HOME is the sandbox's own, and not in a mount of the user's. */
export function planSetup(
  tool: Tool,
  config: Config,
  host: Host,
  isFree: (path: string) => boolean,
): Setup {
  const writable = writableFolders(config);
  const shown = (path: string) =>
    isWithin(path, host.home) ? `~${path.slice(host.home.length)}` : path;
  const instructions = new Instructions(writable);
  const copies = (tool.isSetUp ? tool.instructions : []).flatMap((it) => {
    const { from, to } = placesOf(tool, it, host);
    const names = ifReadable(() => stat(from)?.isDirectory && list(from)) || [""];
    return names.filter((name) => isFree(to) && name[0] !== ".").map((name) => {
      instructions.add(join(from, name), join(to, name));
      return join(to, name);
    });
  }).filter((copy) => instructions.files.some(({ path }) => isWithin(`/${path}`, `/${copy}`)));
  const places = (tool.briefing ?? []).map((it) => placesOf(tool, it, host).to).filter(isFree);
  const place = places.find((it) => copies.includes(it)) ?? places.at(-1);
  const text = briefingFor(config.workspace);
  const briefing = place && text ? { path: place, text } : undefined;
  if (briefing && !copies.includes(briefing.path)) copies.push(briefing.path);
  const leftOut = [...instructions.leftOut].map(([path, why]) => `${shown(path)}: ${why}`);

  const { profile, settings: ofAccount } = tool.account;
  const files = [
    ...tool.settings,
    ...profile
      ? [{ names: [profile], plain: tool.settings[0]!.plain, defaults: tool.settings[0]!.defaults }]
      : [],
  ];
  const settings = files.map((file: SettingsFile, index): SettingsPlan => {
    const source = tool.isSetUp ? sourceOf(tool, file, host) : undefined;
    const plan = {
      path: placesOf(tool, file.names[0]!, host).to,
      shown: shown(source ?? ""),
      settings: index ? [] : ofAccount,
      servers: file.servers,
      forgets: file.forgets,
      isNeeded: !index && ofAccount.length > 0,
      defaults: { ...file.defaults, ...tool.hasKey && file.withKey },
    };
    if (!source) return plan;
    const isSafe = !leadsThrough(source, writable) && stat(source)!.size <= MAX_SETTINGS_BYTES;
    const data = isSafe &&
      parseSettings(source, ifReadable(() => Deno.readTextFileSync(source)) ?? "?");
    if (!data) {
      leftOut.push(
        `${plan.shown}: ${
          isSafe ? "it cannot be read" : "it is too large, or the agent could redirect it"
        }`,
      );
      return plan;
    }
    const part = plainPart(file, data, config.project);
    const isGiven = (key: string) => ofAccount.some(({ path }) => path[0] === key);
    const out = [...part.leftOut].filter(([key]) => !isGiven(key));
    leftOut.push(...out.map(([key, why]) => `${key} in ${plan.shown}: ${why}`));
    return { ...plan, settings: [...part.settings, ...plan.settings] };
  }).filter(({ path }) => isFree(path));
  return { files: instructions.files, briefing, copies, settings, leftOut };
}
