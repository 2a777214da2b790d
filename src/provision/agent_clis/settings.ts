/** Takes the plain part of an agent's settings, and lays it into the file that the agent has inside. */

import type { Hook } from "./hooks.ts";
import { parse as parseJsonc, type ParseError } from "jsonc-parser";
import * as toml from "smol-toml";
import type { SettingsFile } from "../../config/tables/tools.ts";
import { holdsKey, mayHoldSecret, serverObjection } from "./may_hold_secret.ts";

export type Table = Record<string, unknown>;

export interface AgentSetting {
  path: string[];
  value: unknown;
  /** The commands in it. */
  hooks?: Hook[];
}

export interface PlainPart {
  settings: AgentSetting[];
  /** By dotted key, why it stays out. */
  leftOut: Map<string, string>;
}

export const MAX_SETTINGS_BYTES = 32 * 1024 * 1024;
const MAX_NESTING = 64;

const isTable = (value: unknown): value is Table =>
  typeof value === "object" && value !== null && !Array.isArray(value);

const own = (table: unknown, key: string): unknown =>
  isTable(table) && Object.hasOwn(table, key) ? table[key] : undefined;

/** Nothing if it is not a table in the format that its name says. */
export function parseSettings(name: string, text: string): Table | undefined {
  try {
    if (name.endsWith(".toml")) return toml.parse(text, { maxDepth: MAX_NESTING });
    const errors: ParseError[] = [];
    const data = parseJsonc(text.trim() || "{}", errors, { allowTrailingComma: true });
    return !errors.length && isTable(data) ? data : undefined;
  } catch {
    // The caller lists it as a file that cannot be read.
    return undefined;
  }
}

function reasonFor(key: string): string {
  if (/env|header|helper|key|token|secret|auth|provider|credential/i.test(key)) {
    return "it may hold a secret";
  }
  return /hook|statusline|notify|plugin|command|lsp|formatter/i.test(key)
    ? "it runs programs of this machine"
    : "it is not known to be a plain setting";
}

function withoutSecretItems(rules: Table): Table {
  return Object.fromEntries(
    Object.entries(rules).flatMap(([name, list]) => {
      if (!Array.isArray(list) || mayHoldSecret({ [name]: "" })) {
        return mayHoldSecret({ [name]: list }) ? [] : [[name, list]];
      }
      const isSecret = /^(deny|ask)$/.test(name) ? holdsKey : mayHoldSecret;
      return [[name, list.filter((it) => typeof it === "string" && !isSecret(it))]];
    }),
  );
}

/** `project` is its path on the host, under which Claude Code keeps the servers that were added there. */
export function plainPart(
  file: SettingsFile,
  data: Table,
  project: string,
  openPorts: readonly number[] = [],
): PlainPart {
  const result: PlainPart = { settings: [], leftOut: new Map() };
  const take = (path: string[], value: unknown, objection?: string) => {
    if (objection) result.leftOut.set(path.join("."), objection);
    else result.settings.push({ path, value });
  };
  const visit = (path: string[], value: unknown) => {
    const key = path.join(".");
    if (file.hooks?.includes(key)) take(path, value);
    else if (file.plain.includes(key)) {
      // One remembered command with a token in it must not cost the user their denials.
      const isRules = key === "permissions" && isTable(value);
      const plain = isRules ? withoutSecretItems(value) : value;
      const isNames = isRules || key === "enabledPlugins" && isTable(value) &&
          Object.values(value).every((it) => typeof it === "boolean");
      take(path, plain, !isNames && mayHoldSecret(value) ? "it may hold a secret" : undefined);
    } else if (isTable(value) && (!key || file.plain.some((it) => it.startsWith(`${key}.`)))) {
      for (const [name, inner] of Object.entries(value)) visit([...path, name], inner);
    } else if (!file.isState && key !== file.servers && key[0] !== "$") {
      result.leftOut.set(key, reasonFor(key));
    }
  };
  visit([], data);
  const tables = file.servers
    ? [data, own(data.projects, project)].map((it) => own(it, file.servers!))
    : [];
  for (const [name, server] of Object.entries(Object.assign({}, ...tables.filter(isTable)))) {
    take([file.servers!, name], server, serverObjection(server, openPorts));
  }
  return result;
}

function tableAt(data: Table, path: readonly string[]): Table {
  return path.reduce((table, key) => {
    if (!isTable(own(table, key))) put(table, key, {});
    return table[key] as Table;
  }, data);
}

function put(table: Table, key: string, value: unknown): void {
  Object.defineProperty(table, key, {
    value,
    enumerable: true,
    writable: true,
    configurable: true,
  });
}

/** The agent's own settings stay. Those that came from the host `before` make way for today's. */
export function mergedText(
  name: string,
  inside: Table,
  before: readonly string[][],
  settings: readonly AgentSetting[],
  defaults: Table,
  trust: readonly AgentSetting[] = [],
): string {
  for (const path of before) {
    const table = path.slice(0, -1).reduce(own, inside as unknown);
    if (isTable(table)) delete table[path.at(-1)!];
  }
  for (const { path, value } of [...settings, ...trust]) {
    put(tableAt(inside, path.slice(0, -1)), path.at(-1)!, value);
  }
  for (const [key, value] of Object.entries(defaults)) {
    const path = key.split(".");
    tableAt(inside, path.slice(0, -1))[path.at(-1)!] ??= value;
  }
  return `${name.endsWith(".toml") ? toml.stringify(inside) : JSON.stringify(inside, null, 2)}\n`;
}
