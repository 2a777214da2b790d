/** The settings that run a command: hooks, the status line and the like. Each comes if it can work. */

import { mayHoldSecret, serverObjection } from "./may_hold_secret.ts";
import { partsOfCommand, type Places } from "./references.ts";

export interface Hook {
  /** The table that has its command, within the setting's value. */
  table: Record<string, unknown>;
  /** As the user knows it, such as `hooks.PreToolUse`. */
  key: string;
  /** Whether it can stop the agent from doing something. */
  isGuard: boolean;
  programs: string[];
  /** On the host. */
  paths: string[];
  objection?: string;
}

const GUARDS =
  /^(PreToolUse|PermissionRequest|UserPromptSubmit|BeforeTool|BeforeAgent|ConfigChange)$/;

export function hooksIn(
  value: unknown,
  path: readonly string[],
  places: Places,
  openPorts: readonly number[],
): Hook[] {
  if (typeof value !== "object" || !value) return [];
  const table = value as Record<string, unknown>;
  if (typeof table.command !== "string" && typeof table.url !== "string") {
    return Object.entries(table).flatMap(([name, it]) =>
      hooksIn(it, [...path, name], places, openPorts)
    );
  }
  const line = [table.command ?? [], table.args ?? []].flat().join(" ");
  const objection = table.url
    ? serverObjection({ url: table.url, headers: table.headers ?? null }, openPorts)
    : mayHoldSecret(line) || table.env && mayHoldSecret(table.env)
    ? "its command may hold a secret"
    : undefined;
  const [key, isGuard] = [path.slice(0, 2).join("."), GUARDS.test(path[1] ?? "")];
  return [{ table, key, isGuard, objection, ...partsOfCommand(line, places) }];
}

/** Nothing if the value itself is one of them. */
export function withoutHooks(value: unknown, dropped: ReadonlySet<unknown>): unknown {
  if (dropped.has(value)) return undefined;
  if (typeof value !== "object" || !value) return value;
  const kept = Object.entries(value).map(([name, it]) => [name, withoutHooks(it, dropped)])
    .filter(([, it]) => it !== undefined);
  return Array.isArray(value) ? kept.map(([, it]) => it) : Object.fromEntries(kept);
}
