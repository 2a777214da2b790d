/** The two ways to run the checks: on throwaway sandboxes, or on the one that a project is using. */

import { describeError } from "../../lib/errors.ts";
import { remove } from "../../lib/files.ts";
import { randomHex } from "../../lib/hash.ts";
import { progress, quietly } from "../../lib/report.ts";
import { join } from "node:path";
import { readSources } from "../config/layers.ts";
import { locateProject } from "../config/locate.ts";
import type { Config } from "../config/model.ts";
import type { Runtime } from "../config/names.ts";
import { resolveConfig } from "../config/resolve.ts";
import { detectEngine } from "../engine/detect.ts";
import { describeEngine, type EngineName } from "../engine/facts.ts";
import type { Host } from "../host/user.ts";
import { ensureReady, observe } from "../sandbox/ready.ts";
import { type Sandbox, Slot } from "../sandbox/sandbox.ts";
import { down } from "../sandbox/shut_down.ts";
import { type Canaries, plant, plantVariables, write } from "./canaries.ts";
import { judged, type Result, runChecks, type Subject } from "./check.ts";
import { LIVE_CHECKS, TAMPERING_LIVE_CHECKS } from "./live.ts";
import { checkClosed, checkFailsClosed, FIREWALL_CHECK, NO_NETWORK_CHECK } from "./network.ts";
import { PRIVILEGE_CHECKS } from "./privileges.ts";
import { SECRET_CHECKS } from "./secrets.ts";
import { SNAPSHOT_CHECKS, TAMPERING_SNAPSHOT_CHECKS } from "./snapshot.ts";

const DOCTOR = "`sandbox doctor` shows what this machine lacks.";

export async function testRunning(sandbox: Sandbox, config: Config): Promise<Result[]> {
  const token = randomHex(12);
  plantVariables(token);
  const subject = { sandbox, config, token };
  const hasNetwork = sandbox.record.containers.holder !== undefined;
  const results = await runChecks(subject, [
    ...SECRET_CHECKS,
    ...PRIVILEGE_CHECKS,
    ...sandbox.isSnapshot ? SNAPSHOT_CHECKS : LIVE_CHECKS,
    hasNetwork ? FIREWALL_CHECK : NO_NETWORK_CHECK,
  ]);
  return [...results, ...hasNetwork ? await checkClosed(subject) : []];
}

class Throwaways {
  readonly #slots: Slot[] = [];

  constructor(
    readonly host: Host,
    readonly runtime: EngineName,
    readonly canaries: Canaries,
    readonly token: string,
  ) {}

  /** As `run` starts a sandbox, less the questions. */
  async start(folder: string): Promise<Subject> {
    const { host, runtime, canaries, token } = this;
    const project = await locateProject(host, folder);
    const slot = await Slot.of(host, project.root, undefined);
    this.#slots.push(slot);
    // The user's own config stays out of it, and so does a cache entry for each run.
    const bare = {
      ...host,
      configDir: join(canaries.folder, "config"),
      cacheDir: join(canaries.folder, "cache"),
    };
    const resolved = resolveConfig(await readSources(bare, project, "sandbox"), { runtime });
    const known = slot.load();
    const agree = () => Promise.resolve();
    const request = {
      slot,
      resolved,
      ownerPid: Deno.pid,
      approveBuild: agree,
      approveRebuild: agree,
    };
    const sandbox = await ensureReady(
      request,
      known && { sandbox: known, isSound: observe(known) },
    );
    return { sandbox, config: resolved.config, token, canaries };
  }

  async *live(): AsyncGenerator<Result[]> {
    const { live } = this.canaries;
    const subject = await this.start(live);
    const reconfigure = async (lanAccess: string[]) => {
      write(join(live, "sandbox.toml"), `network.lan-access = ${JSON.stringify(lanAccess)}\n`);
      subject.sandbox = (await this.start(live)).sandbox;
    };
    yield runChecks(subject, [
      ...SECRET_CHECKS,
      ...PRIVILEGE_CHECKS,
      ...LIVE_CHECKS,
      ...TAMPERING_LIVE_CHECKS,
      FIREWALL_CHECK,
    ]);
    yield checkClosed(subject, reconfigure);
    yield checkFailsClosed(subject, reconfigure);
  }

  async *snapshot(): AsyncGenerator<Result[]> {
    const checks = [NO_NETWORK_CHECK, ...SNAPSHOT_CHECKS, ...TAMPERING_SNAPSHOT_CHECKS];
    const { snapshot } = this.canaries;
    if (snapshot) yield runChecks(await this.start(snapshot), checks);
    else yield checks.map(({ id }) => ({ id, status: "skip", detail: "git is not installed" }));
  }

  async remove(): Promise<void> {
    await Promise.all(
      [...new Map(this.#slots.map((slot) => [slot.id, slot])).values()].map((slot) =>
        down(slot, true)
      ),
    );
  }
}

async function collect(id: string, groups: AsyncGenerator<Result[]>): Promise<Result[]> {
  const results: Result[] = [];
  try {
    for await (const group of groups) results.push(...group);
  } catch (error) {
    results.push({ id, status: "fail", detail: describeError(error), remedy: DOCTOR });
  }
  return results;
}

export async function testThrowaways(realHost: Host, runtime: Runtime): Promise<Result[]> {
  let name: EngineName | undefined;
  const engine = await judged("engine", DOCTOR, async () => {
    const facts = await detectEngine(realHost, runtime);
    name = facts.name;
    return { status: "pass", detail: `${describeEngine(facts)} answers` };
  });
  if (!name) return [engine];

  progress("Starting throwaway sandboxes beside made-up secrets");
  const token = randomHex(12);
  plantVariables(token);
  const folder = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "selftest-" }));
  // After Ctrl-C the steps under way fail or finish, and the clean-up below still runs.
  const onInterrupt = () => progress("Cleaning up");
  Deno.addSignalListener("SIGINT", onInterrupt);
  try {
    const canaries = await plant(folder, token);
    const throwaways = new Throwaways(
      { ...realHost, home: canaries.home, env: Deno.env.toObject() },
      name,
      canaries,
      token,
    );
    return await quietly(async () => {
      const groups = await Promise.all([
        collect("live-sandbox", throwaways.live()),
        collect("snapshot-sandbox", throwaways.snapshot()),
      ]);
      await throwaways.remove();
      return [engine, ...groups.flat()];
    });
  } finally {
    Deno.removeSignalListener("SIGINT", onInterrupt);
    remove(folder);
  }
}
