/** `runArgs`. None is passed on: those that are known become settings, and the rest are left out. */

import { resolve } from "node:path";
import type { Settings } from "../schema/sandbox.ts";
import { literalPath } from "../schema/variables.ts";
import type { Metadata } from "./document.ts";
import { type AskedMount, parseMount } from "./mounts.ts";
import type { Translation } from "./translation.ts";

/** What the engine would have been told, besides the file's own keys. */
export interface EngineOptions {
  entry: Metadata;
  mounts: AskedMount[];
  ports: string[];
  resources: NonNullable<Settings["resources"]>;
  envFile?: string;
}

/** A sandbox has these, or has no use for them. */
const NEEDLESS = /^(--(init|rm|name|label|tty|interactive|detach)|-[itdl]+|--userns=keep-id.*)$/;

/** A colon within `${…}` is no separator. */
function parseVolume(text: string): AskedMount {
  const [first = "", target, mode = ""] = text.match(/(?:\$\{[^{}]*\}|[^:])+/g) ?? [];
  if (target === undefined) return { type: "volume", target: first };
  const isPath = /^([./]|\$\{(localEnv|env|localWorkspaceFolder)\b)/.test(first);
  const readonly = mode.split(",").includes("ro");
  return { type: isPath ? "bind" : "volume", source: first, target, readonly };
}

/** Each flag with its value, however the two were joined. */
function pairsOf(args: readonly string[]): [flag: string, value?: string][] {
  const pairs: [string, string?][] = [];
  for (const word of args) {
    const last = pairs.at(-1);
    const [, flag, value] = /^(--[^=]+)=(.*)$/s.exec(word) ?? /^(-[empuv])[= ]?(.+)$/s.exec(word) ??
      [];
    if (flag) pairs.push([flag, value]);
    else if (word.startsWith("-") || !last || last[1] !== undefined) pairs.push([word]);
    else last[1] = word;
  }
  return pairs;
}

export function readRunArgs(translation: Translation, args: readonly string[]): EngineOptions {
  const entry = { containerEnv: {} as Record<string, string>, capAdd: [] as string[] };
  const found: EngineOptions = { entry, mounts: [], ports: [], resources: {} };
  const fixed = (value: string) => translation.required("runArgs", value);
  const flags: Record<string, (value: string) => unknown> = {
    "--env": (value) => {
      const [name = "", ...rest] = value.split("=");
      entry.containerEnv[name] = rest.length ? rest.join("=") : `\${localEnv:${name}}`;
    },
    "--env-file": (value) => {
      const path = resolve(translation.project.root, translation.required("runArgs", value, true));
      if (found.envFile) {
        translation.leaveOut(`--env-file ${found.envFile}`, "only the last is read");
      }
      found.envFile = literalPath(translation.fromRoot(path));
    },
    "--user": (value) => found.entry.containerUser = value,
    "--cap-add": (value) => entry.capAdd.push(value),
    "--mount": (value) => found.mounts.push(parseMount(value)),
    "--volume": (value) => found.mounts.push(parseVolume(value)),
    "--publish": (value) => found.ports.push(value),
    "--memory": (value) => found.resources.memory = size(fixed(value)),
    "--shm-size": (value) => found.resources.shm = size(fixed(value)),
    "--cpus": (value) => found.resources.cpus = Number(fixed(value)),
  };
  const short = ["--env", "--memory", "--publish", "--user", "--volume"];
  for (const [flag, value] of pairsOf(args)) {
    const long = short.find((it) => it.slice(1, 3) === flag) ?? flag;
    const written = value === undefined ? flag : `${flag}=${value}`;
    if (value !== undefined && Object.hasOwn(flags, long)) flags[long]!(value);
    else if (!NEEDLESS.test(flag) && !NEEDLESS.test(written)) {
      translation.leaveOut(`${written} of runArgs`, "a sandbox cannot safely be given that");
    }
  }
  return found;
}

/** To docker, a bare number is bytes. */
export function size(text: string): string {
  return /\d$/.test(text) ? `${text}b` : text;
}
