/** The two ways to run the checks: on throwaway sandboxes, or on the one that a project is using. */

import { describeError, harmless, UsageError } from "../../lib/errors.ts";
import { remove } from "../../lib/files.ts";
import { randomHex } from "../../lib/hash.ts";
import { progress, quietly } from "../../lib/report.ts";
import type { Config } from "../config/model.ts";
import { type Choice, detectEngine } from "../engine/select/detect.ts";
import { describeEngine, type EngineFacts } from "../engine/facts.ts";
import { findRunsc } from "../engine/runsc.ts";
import type { Host } from "../host/user.ts";
import { helperContainer } from "../image/helper.ts";
import { ownProgram } from "../image/own_program.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { join } from "node:path";
import { TOOLCHAINS } from "../provision/toolchains/table.ts";
import { plant, PLANTED_PATH, plantVariables, type ProjectKind } from "./canaries.ts";
import { type CheckGroup, judged, probed, type Result, skip, type Subject } from "./check.ts";
import { COPY_CHECKS } from "./copy_covers.ts";
import { COVER_CHECKS } from "./covers.ts";
import { GATEWAY_CHECKS } from "./gateway.ts";
import { GIT_REVIEW_CHECKS } from "./git_review.ts";
import { APPROVALS_CHECK, MOVED_PROJECT_CHECK, WAITING_WORK_CHECKS } from "./lifecycle.ts";
import { GUARD_REPAIR_CHECK, HIDDEN_FILE_CHECK, LIVE_CHECKS, OWNERSHIP_CHECK } from "./live.ts";
import {
  CLOSED_CHECKS,
  FAIL_CLOSED_CHECKS,
  FIREWALL_CHECK,
  NO_NETWORK_CHECK,
  NO_UPLINK_CHECK,
  ROUTERS_CHECK,
} from "./network.ts";
import { NESTED_GIT_CHECKS } from "./nested_git.ts";
import { startOutside } from "./outside.ts";
import { OWN_GIT_CHECK } from "./own_git.ts";
import { PORTS_CHECK } from "./ports.ts";
import { KERNEL_CHECK, PRIVILEGE_CHECKS } from "./privileges.ts";
import { SECRET_CHECKS, TOOLCHAIN_CHECK } from "./secrets.ts";
import { SNAPSHOT_CHECKS, TAMPERING_SNAPSHOT_CHECKS } from "./snapshot.ts";
import { Throwaways } from "./throwaways.ts";
import { TRUST_CHECKS } from "./trust.ts";
import { UNDO_CHECKS } from "./undo.ts";
import { openEngine } from "../engine/select/open.ts";
import { CLUSTER_CHECKS } from "./cluster.ts";
import { UPLINK } from "../network/slices.ts";
import { DOCKER_CHECKS, withoutDocker } from "./docker.ts";

/** Each would lead a throwaway to a real toolchain or login of the user's. */
const FOLDER_VARIABLES = [
  "CLAUDE_CONFIG_DIR",
  ...Object.values(TOOLCHAINS).flatMap(({ roots }) => roots).map(({ variable }) => variable),
];

const DOCTOR = "`sandbox doctor` shows what this machine lacks.";

/** The throwaways run side by side, and the groups of each one in this order. */
const THROWAWAYS: Record<ProjectKind, CheckGroup[]> = {
  live: [
    probed([KERNEL_CHECK]),
    probed([
      ...SECRET_CHECKS,
      TOOLCHAIN_CHECK,
      ...PRIVILEGE_CHECKS,
      FIREWALL_CHECK,
      ROUTERS_CHECK,
      ...LIVE_CHECKS,
      OWNERSHIP_CHECK,
      ...TRUST_CHECKS,
    ]),
    probed(UNDO_CHECKS),
    probed(COVER_CHECKS),
    probed(GIT_REVIEW_CHECKS),
    probed(NESTED_GIT_CHECKS),
    probed([OWN_GIT_CHECK]),
    probed([GUARD_REPAIR_CHECK]),
    CLOSED_CHECKS,
    probed(FAIL_CLOSED_CHECKS),
    probed([PORTS_CHECK]),
    probed([APPROVALS_CHECK, MOVED_PROJECT_CHECK]),
  ],
  snapshot: [
    probed([NO_NETWORK_CHECK, ...SNAPSHOT_CHECKS]),
    probed(TAMPERING_SNAPSHOT_CHECKS),
    probed(WAITING_WORK_CHECKS),
  ],
  filter: [probed([NO_UPLINK_CHECK, ...GATEWAY_CHECKS, HIDDEN_FILE_CHECK]), probed(COPY_CHECKS)],
  docker: [DOCKER_CHECKS],
};

const idsOf = (groups: readonly CheckGroup[]): string[] => groups.flatMap(({ ids }) => ids);
const skipped = (ids: string[], why: string): Result[] => ids.map((id) => ({ id, ...skip(why) }));

export const CHECK_IDS: readonly string[] = idsOf(Object.values(THROWAWAYS).flat());

/** Only a cluster has these. They go first in the live throwaway. */
const ON_CLUSTERS = probed(CLUSTER_CHECKS);
const ALL_IDS = [...CHECK_IDS, ...ON_CLUSTERS.ids];

/** A group is run whole, since its checks may build on one another. */
function select(groups: readonly CheckGroup[], only: readonly string[] = ALL_IDS): CheckGroup[] {
  const unknown = only.find((id) => !ALL_IDS.includes(id));
  if (unknown) {
    throw new UsageError(
      `--only: there is no check "${unknown}"`,
      `There are ${ALL_IDS.join(", ")}.`,
    );
  }
  return groups.filter(({ ids }) => ids.some((id) => only.includes(id))).map((group) => ({
    ids: group.ids.filter((id) => only.includes(id)),
    run: async (subject) => (await group.run(subject)).filter(({ id }) => only.includes(id)),
  }));
}

/** Checks that could not be carried out have failed. */
async function runGroups(
  groups: readonly CheckGroup[],
  subject: () => Promise<Subject>,
): Promise<Result[]> {
  const results: Result[] = [];
  try {
    const started = await subject();
    for (const group of groups) results.push(...await group.run(started));
  } catch (error) {
    const [first = "", ...rest] = idsOf(groups).filter((id) => !results.some((it) => it.id === id));
    results.push(
      { id: first, status: "fail", detail: describeError(error), remedy: DOCTOR },
      ...skipped(rest, `not tried, after the failure of ${first}`),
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
    ...config.isolation === "gvisor" ? [KERNEL_CHECK] : [],
    ...SECRET_CHECKS,
    ...PRIVILEGE_CHECKS,
    ...sandbox.record.engine.cluster ? CLUSTER_CHECKS : [],
    ...sandbox.isSnapshot ? SNAPSHOT_CHECKS : LIVE_CHECKS,
    hasNetwork ? FIREWALL_CHECK : NO_NETWORK_CHECK,
    ...sandbox.read(UPLINK)?.isDiverted ? [NO_UPLINK_CHECK] : hasNetwork ? [ROUTERS_CHECK] : [],
  ];
  const groups = [probed(checks), ...hasNetwork ? [CLOSED_CHECKS] : []];
  const subject = () => Promise.resolve({ sandbox, config, token });
  const results = await runGroups(select(groups, only), subject);
  const detail = "it does not apply to this sandbox, or runs in a throwaway only";
  const others = (only ?? []).filter((id) => !results.some((it) => it.id === id));
  return [...results, ...skipped(others, detail)];
}

async function testThrowaway(
  throwaways: Throwaways,
  kind: ProjectKind,
  groups: CheckGroup[],
): Promise<Result[]> {
  const folder = throwaways.canaries.projects[kind];
  if (!folder || !groups.length) return skipped(idsOf(groups), "git is not installed");
  const results = await runGroups(groups, () => throwaways.start(folder));
  await throwaways.remove(folder);
  return results;
}

/** The throwaways start quietly, so what takes long is built first. */
export async function prepareEngine(facts: EngineFacts): Promise<void> {
  await ownProgram(openEngine(facts), helperContainer(facts, "helper-built")).catch(
    harmless("the throwaways try again, and report it"),
  );
}

export async function testThrowaways(
  realHost: Host,
  choice: Choice,
  only?: string[],
): Promise<Result[]> {
  const named = only ?? [];
  only ??= ALL_IDS.filter((id) => id !== KERNEL_CHECK.id || choice.isolation === "gvisor");
  const { live } = THROWAWAYS;
  const all = {
    ...THROWAWAYS,
    live: choice.runtime === "kubernetes" ? [ON_CLUSTERS, ...live] : live,
  };
  const chosen = Object.entries(all).map(([kind, groups]) =>
    [kind as ProjectKind, select(groups, only)] as const
  );
  let facts: EngineFacts | undefined;
  const engine = await judged("engine", DOCTOR, async () => {
    const found = await detectEngine(realHost, choice);
    if (choice.isolation === "gvisor") await findRunsc(openEngine(found), realHost);
    facts = found;
    return { status: "pass", detail: `${describeEngine(facts)} answers` };
  });
  if (!facts) return [engine];

  const noDocker = only.some((id) => DOCKER_CHECKS.ids.includes(id)) &&
    await withoutDocker(facts, choice);
  const unmade = skipped(
    named.filter((id) => noDocker && DOCKER_CHECKS.ids.includes(id)),
    `${noDocker}`,
  );
  await prepareEngine(facts);
  progress("Starting throwaway sandboxes beside made-up secrets");
  const token = randomHex(12);
  plantVariables(token);
  // A virtual machine that shares the user's projects need not share the temporary folder.
  const naming = facts.remote
    ? { dir: realHost.home, prefix: ".sandbox-selftest-" }
    : { prefix: "selftest-" };
  const folder = Deno.realPathSync(Deno.makeTempDirSync(naming));
  // After Ctrl-C the steps under way fail or finish, and the clean-up below still runs.
  const onInterrupt = () => progress("Cleaning up");
  Deno.addSignalListener("SIGINT", onInterrupt);
  try {
    using outside = await startOutside(folder);
    const canaries = await plant(folder, token, outside);
    const host = {
      ...realHost,
      home: canaries.home,
      cacheDir: join(folder, "cache"),
      // So that the only toolchains, the only claude and the only login to be found are the planted ones.
      env: {
        ...Object.fromEntries(
          Object.entries(Deno.env.toObject()).filter(([name]) => !FOLDER_VARIABLES.includes(name)),
        ),
        ...outside.env,
        PATH: PLANTED_PATH.map((it) => join(canaries.home, it)).join(":"),
      },
    };
    const throwaways = new Throwaways(host, { ...choice, runtime: facts.name }, canaries, token);
    const results = await quietly(() =>
      Promise.all(
        chosen.filter(([kind]) => kind !== "docker" || !noDocker).map((it) =>
          testThrowaway(throwaways, ...it)
        ),
      )
    );
    return [engine, ...results.flat(), ...unmade];
  } finally {
    Deno.removeSignalListener("SIGINT", onInterrupt);
    remove(folder);
  }
}
