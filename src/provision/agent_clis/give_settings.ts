/** Lays the user's plain settings into an agent's own files, as the agent's user. */

import { type Hook, withoutHooks } from "./hooks.ts";
import { Failure } from "../../../lib/errors.ts";
import { randomHex } from "../../../lib/hash.ts";
import { shellCall } from "../../../lib/shell_text.ts";
import { writingScript } from "../../inside/delivery.ts";
import { commandOf } from "./may_hold_secret.ts";
import { type AgentSetting, MAX_SETTINGS_BYTES, mergedText, parseSettings } from "./settings.ts";
import type { SettingsPlan } from "./setup.ts";
import type { AgentFiles, GivenAgent } from "./slices.ts";
import type { Start } from "../../sandbox/feature.ts";
import readSettings from "./read_settings.sh" with { type: "text" };

const LIMITS = { maxBytes: MAX_SETTINGS_BYTES, timeoutMs: 120_000 };

type Given = Required<Pick<GivenAgent, "leftOut" | "unguarded">> & Pick<AgentFiles, "settings">;

/** The program of an MCP server, and the paths that it is handed. */
function needsOf({ servers }: SettingsPlan, { path, value }: AgentSetting): string[] {
  if (path[0] !== servers) return [];
  return commandOf(value).filter((word, at) =>
    !word.includes("\0") && (!at || word.startsWith("/"))
  );
}

export async function giveSettings(
  { runCommand }: Start,
  all: readonly SettingsPlan[],
  before: Given["settings"],
): Promise<Given> {
  const plans = all.filter(({ path, settings, defaults, trust }) =>
    settings.length || trust?.length || Object.keys(defaults).length || before[path]?.length
  );
  const given: Given = { settings: {}, leftOut: [], unguarded: [] };
  if (!plans.length) return given;
  const hookNeeds = ({ programs, paths }: Hook) =>
    [...programs, ...paths].filter((it) => !it.includes("\0"));
  const needs = [
    ...new Set(
      plans.flatMap((plan) =>
        plan.settings.flatMap((it) => [...needsOf(plan, it), ...it.hooks?.flatMap(hookNeeds) ?? []])
      ),
    ),
  ];
  const mark = randomHex(8);
  const args = [mark, ...needs, mark, ...plans.map(({ path }) => path)];
  const { stdout } = await runCommand(["/bin/sh", "-c", readSettings, "sh", ...args], LIMITS);
  const [present = "", ...texts] = stdout.split(mark);

  const files = plans.flatMap((plan, index) => {
    const { path, shown, defaults, forgets = [] } = plan;
    const current = parseSettings(path, texts[index] ?? "");
    if (!current && plan.isNeeded) {
      throw new Failure(
        `the sandbox's own ~/${path} cannot be read, so your provider cannot be set in it`,
        "Mend or remove that file inside, or run `sandbox down`.",
      );
    }
    if (!current) {
      given.leftOut.push(`${shown || path}: the sandbox's own ~/${path} cannot be read`);
      given.settings[path] = before[path] ?? [];
      return [];
    }
    const settings = plan.settings.filter((setting) => {
      const missing = needsOf(plan, setting).find((it) => present[needs.indexOf(it)] !== "1");
      if (missing) {
        given.leftOut.push(
          `${setting.path.join(".")} in ${shown}: ${missing} is not in the sandbox`,
        );
      }
      return !missing;
    }).flatMap((setting) => {
      const dropped = (setting.hooks ?? []).filter((hook) => {
        const missing = hookNeeds(hook).find((it) => present[needs.indexOf(it)] !== "1");
        const why = hook.objection ?? (missing && `${missing} is not in the sandbox`);
        const lists = [given.leftOut, ...hook.isGuard ? [given.unguarded] : []];
        if (why) lists.forEach((list) => list.push(`${hook.key} in ${shown}: ${why}`));
        return why;
      });
      const value = dropped.length
        ? withoutHooks(setting.value, new Set(dropped.map(({ table }) => table)))
        : setting.value;
      return value === undefined ? [] : [{ ...setting, value }];
    });
    given.settings[path] = settings.map((it) => it.path);
    const stale = [...before[path] ?? [], ...forgets.map((it) => [it])];
    return [{ path, data: mergedText(path, current, stale, settings, defaults, plan.trust) }];
  });
  const drafts = files.map(({ path, data }) => ({ path: `./${path}.part`, data }));
  const moves = files.map(({ path }) => shellCall("mv", "-f", `./${path}.part`, `./${path}`));
  const input = `cd\n${writingScript(drafts)}${moves.join("\n")}`;
  await runCommand(["/bin/sh", "-es"], { ...LIMITS, input });
  return given;
}
