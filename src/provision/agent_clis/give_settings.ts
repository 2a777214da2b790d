/** Lays the user's plain settings into an agent's own files, as the agent's user. */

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

type Given = Pick<GivenAgent, "leftOut"> & Pick<AgentFiles, "settings">;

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
  const plans = all.filter(({ path, settings, defaults }) =>
    settings.length || Object.keys(defaults).length || before[path]?.length
  );
  const given: Given = { settings: {}, leftOut: [] };
  if (!plans.length) return given;
  const needs = [
    ...new Set(plans.flatMap((plan) => plan.settings.flatMap((it) => needsOf(plan, it)))),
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
    });
    given.settings[path] = settings.map((it) => it.path);
    const stale = [...before[path] ?? [], ...forgets.map((it) => [it])];
    return [{ path, data: mergedText(path, current, stale, settings, defaults) }];
  });
  const drafts = files.map(({ path, data }) => ({ path: `./${path}.part`, data }));
  const moves = files.map(({ path }) => shellCall("mv", "-f", `./${path}.part`, `./${path}`));
  const input = `cd\n${writingScript(drafts)}${moves.join("\n")}`;
  await runCommand(["/bin/sh", "-es"], { ...LIMITS, input });
  return given;
}
