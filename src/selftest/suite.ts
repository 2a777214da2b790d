/** The two ways to run the checks: on throwaway sandboxes, or on the one that a project is using. */

import { describeError, UsageError } from "../../lib/errors.ts";
import { remove } from "../../lib/files.ts";
import { randomHex } from "../../lib/hash.ts";
import { progress, quietly } from "../../lib/report.ts";
import type { Config } from "../config/model.ts";
import type { Runtime } from "../config/names.ts";
import { detectEngine } from "../engine/detect.ts";
import { describeEngine, type EngineFacts } from "../engine/facts.ts";
import type { Host } from "../host/user.ts";
import { gatewayObstacle } from "../network/uplink.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { plant, plantVariables, type ProjectKind } from "./canaries.ts";
import { type Group, judged, probed, type Result, type Subject } from "./check.ts";
import { GATEWAY_CHECKS } from "./gateway.ts";
import { GUARD_REPAIR_CHECK, HIDDEN_FILE_CHECK, LIVE_CHECKS, OWNERSHIP_CHECK } from "./live.ts";
import {
  CLOSED_CHECKS,
  FAIL_CLOSED_CHECKS,
  FIREWALL_CHECK,
  NO_NETWORK_CHECK,
  NO_UPLINK_CHECK,
} from "./network.ts";
import { startOutside } from "./outside.ts";
import { PRIVILEGE_CHECKS } from "./privileges.ts";
import { LOGIN_CHECK, SECRET_CHECKS } from "./secrets.ts";
import { SNAPSHOT_CHECKS, TAMPERING_SNAPSHOT_CHECKS } from "./snapshot.ts";
import { Throwaways } from "./throwaways.ts";

const DOCTOR = "`sandbox doctor` shows what this machine lacks.";

/** The throwaways run side by side, and the groups of each one in this order. */
const THROWAWAYS: Record<ProjectKind, Group[]> = {
  live: [
    probed([
      ...SECRET_CHECKS,
      ...PRIVILEGE_CHECKS,
      FIREWALL_CHECK,
      ...LIVE_CHECKS,
      OWNERSHIP_CHECK,
    ]),
    probed([GUARD_REPAIR_CHECK]),
    CLOSED_CHECKS,
    FAIL_CLOSED_CHECKS,
  ],
  snapshot: [probed([NO_NETWORK_CHECK, ...SNAPSHOT_CHECKS]), probed(TAMPERING_SNAPSHOT_CHECKS)],
  filter: [probed([NO_UPLINK_CHECK, ...GATEWAY_CHECKS, LOGIN_CHECK, HIDDEN_FILE_CHECK])],
};

export const CHECK_IDS: readonly string[] = Object.values(THROWAWAYS).flat().flatMap(({ ids }) =>
  ids
);

/** A group is run whole, since its checks may build on one another. */
function select(groups: readonly Group[], only: readonly string[] = CHECK_IDS): Group[] {
  const unknown = only.find((id) => !CHECK_IDS.includes(id));
  if (unknown) {
    throw new UsageError(
      `--only: there is no check "${unknown}"`,
      `There are ${CHECK_IDS.join(", ")}.`,
    );
  }
  return groups.filter(({ ids }) => ids.some((id) => only.includes(id))).map((group) => ({
    ids: group.ids.filter((id) => only.includes(id)),
    run: async (subject) => (await group.run(subject)).filter(({ id }) => only.includes(id)),
  }));
}

/** Checks that could not be carried out have failed. */
async function runGroups(
  groups: readonly Group[],
  subject: () => Promise<Subject>,
): Promise<Result[]> {
  const results: Result[] = [];
  try {
    const started = await subject();
    for (const group of groups) results.push(...await group.run(started));
  } catch (error) {
    const [first = "", ...rest] = groups.flatMap(({ ids }) => ids).filter((id) =>
      !results.some((it) => it.id === id)
    );
    results.push(
      { id: first, status: "fail", detail: describeError(error), remedy: DOCTOR },
      ...rest.map((id): Result => ({
        id,
        status: "skip",
        detail: `not tried, after the failure of ${first}`,
      })),
    );
  }
  return results;
}

export async function testRunning(
  sandbox: Sandbox,
  config: Config,
  only?: string[],
): Promise<Result[]> {
  const token = randomHex(12);
  plantVariables(token);
  const hasNetwork = sandbox.record.containers.holder !== undefined;
  const checks = [
    ...SECRET_CHECKS,
    ...PRIVILEGE_CHECKS,
    ...sandbox.isSnapshot ? SNAPSHOT_CHECKS : LIVE_CHECKS,
    hasNetwork ? FIREWALL_CHECK : NO_NETWORK_CHECK,
    ...sandbox.record.uplink?.isDiverted ? [NO_UPLINK_CHECK] : [],
  ];
  const groups = [probed(checks), ...hasNetwork ? [CLOSED_CHECKS] : []];
  const subject = () => Promise.resolve({ sandbox, config, token });
  const results = await runGroups(select(groups, only), subject);
  const detail = "it does not apply to this sandbox, or runs in a throwaway only";
  const others = (only ?? []).filter((id) => !results.some((it) => it.id === id));
  return [...results, ...others.map((id): Result => ({ id, status: "skip", detail }))];
}

async function testThrowaway(
  throwaways: Throwaways,
  kind: ProjectKind,
  groups: Group[],
): Promise<Result[]> {
  const folder = throwaways.canaries.projects[kind];
  const hasNoGateway = kind === "filter" && gatewayObstacle(throwaways.engine);
  if (!folder || !groups.length || hasNoGateway) {
    const detail = hasNoGateway || "git is not installed";
    return groups.flatMap(({ ids }) => ids).map((id) => ({ id, status: "skip", detail }));
  }
  const results = await runGroups(groups, () => throwaways.start(folder));
  await throwaways.remove(folder);
  return results;
}

export async function testThrowaways(
  realHost: Host,
  runtime: Runtime,
  only?: string[],
): Promise<Result[]> {
  const chosen = Object.entries(THROWAWAYS).map(([kind, groups]) =>
    [kind as ProjectKind, select(groups, only)] as const
  );
  let facts: EngineFacts | undefined;
  const engine = await judged("engine", DOCTOR, async () => {
    facts = await detectEngine(realHost, runtime);
    return { status: "pass", detail: `${describeEngine(facts)} answers` };
  });
  if (!facts) return [engine];

  progress("Starting throwaway sandboxes beside made-up secrets");
  const token = randomHex(12);
  plantVariables(token);
  const folder = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "selftest-" }));
  // After Ctrl-C the steps under way fail or finish, and the clean-up below still runs.
  const onInterrupt = () => progress("Cleaning up");
  Deno.addSignalListener("SIGINT", onInterrupt);
  try {
    using outside = await startOutside(folder);
    const canaries = await plant(folder, token, outside);
    const host = {
      ...realHost,
      home: canaries.home,
      // Without these, the only claude and the only login to be found are the planted ones.
      env: { ...Deno.env.toObject(), ...outside.env, PATH: "", CLAUDE_CONFIG_DIR: "" },
    };
    const throwaways = new Throwaways(host, facts, canaries, token);
    const results = await quietly(() =>
      Promise.all(chosen.map((it) => testThrowaway(throwaways, ...it)))
    );
    return [engine, ...results.flat()];
  } finally {
    Deno.removeSignalListener("SIGINT", onInterrupt);
    remove(folder);
  }
}
