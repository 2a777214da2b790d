/** The guards of a sandbox that runs, and what its supervisor is asked for them and for the covers. */

import { BIND, TEXTS } from "../../sandbox/record.ts";
import { isWithin, stat } from "../../../lib/files.ts";
import { join } from "node:path";
import { slice } from "../../sandbox/slice.ts";
import { buildId, selfFootprint } from "../../../lib/self.ts";
import type { Config } from "../../config/model.ts";
import type { SupervisorCall } from "../../sandbox/supervisor_calls.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Rules } from "./store/state.ts";
import * as v from "valibot";

export const GUARDS = slice(
  "guards",
  "run",
  v.optional(
    v.object({
      mounts: v.array(BIND),
      /** The host's paths that the agent cannot change. */
      paths: TEXTS,
      /** When one of these changes, there may be more to guard. */
      seen: v.record(v.string(), v.string()),
      /** The `guardInputs` that they were worked out from. */
      inputs: TEXTS,
    }),
    { mounts: [], paths: [], seen: {}, inputs: [] },
  ),
);

const rulesInput = (rules?: Rules, envFile?: string | null): string =>
  JSON.stringify([rules, envFile]);

/** Whether these are the rules of the config that a running sandbox follows. */
export function followsRules(sandbox: Sandbox, rules?: Rules): boolean {
  return sandbox.read(GUARDS).inputs.includes(rulesInput(rules, sandbox.record.envFile));
}

/** These change when there is something new to guard. Another release may know of more. */
export function guardInputs(config: Config): string[] {
  const { files, workspace, mounts } = config;
  return [
    buildId(),
    rulesInput(rulesOf(config), config.envFile),
    ...files,
    ...selfFootprint().paths.filter((path) => isWithin(path, workspace.source)),
    ...[workspace, ...mounts].map(({ source }) => join(source, ".git")).filter(stat),
  ];
}

export const rulesOf = ({ reveal, promotion }: Config): Rules => ({
  reveal,
  reviewPaths: promotion["review-paths"] ?? [],
});

/** Has all that needs a cover covered, and the commands that have ended looked into. */
export const KEEP: SupervisorCall<{ rules?: Rules }, void> = { name: "keep" };
