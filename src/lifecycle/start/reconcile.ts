/**
 * The one way from a sandbox as it is to a sandbox as it is planned. A first start, a restart, a
 * change of config and recovery from a crash are all `reconcile`. If every feature holds already, it
 * takes no lock and asks no engine.
 */

import type { Channel } from "../../../lib/messages.ts";
import { buildId } from "../../../lib/self.ts";
import { waitingFor } from "../../../lib/waiting.ts";
import type { Flags } from "../../config/model.ts";
import type { StartRequest } from "../../sandbox/start_request.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { drift, inodesOf } from "../plan/drift.ts";
import { ask, tryConnecting } from "../../sandbox/supervisor_client.ts";
import { CHECK, type Health, WAKE } from "../../sandbox/supervisor_calls.ts";
import { harmless } from "../../../lib/errors.ts";
import { capture } from "../../inside/jobs.ts";
import type { Start } from "../../sandbox/feature.ts";
import { FEATURES, stepsFor } from "../features.ts";
import { flushFeatures, jobOf } from "../command.ts";
import { isSameJson } from "../../../lib/json.ts";
import { freshVariables } from "../../sandbox/variables.ts";
import { allSettled } from "../../../lib/promises.ts";

export interface Seen {
  sandbox: Sandbox;
  /** Nothing if no supervisor answers. */
  health: Promise<Health | undefined>;
  /** Whether the two sides have been brought in step meanwhile. */
  isFlushed: Promise<boolean | undefined>;
}

async function askHealth(connected?: Channel): Promise<Health | undefined> {
  using channel = connected;
  const asking = channel?.ask<Health>({ call: CHECK.name }).catch(
    harmless("the long way round starts another"),
  );
  return asking && await waitingFor("the supervisor", asking);
}

/** A sandbox as its record has it, and in a moment whether the kernel agrees. */
export async function look(slot: Slot): Promise<Seen | undefined> {
  const sandbox = slot.load();
  if (!sandbox?.record.running) return undefined;
  const health = askHealth(await tryConnecting(slot));
  const isFlushed = health.then(async (it) => {
    if (!it?.isSound || it.build !== buildId()) return false;
    await flushFeatures(sandbox);
    return true;
  });
  return { sandbox, health, isFlushed: isFlushed.catch(harmless("it is tried again")) };
}

/** These are remembered at once. Any other comes with a new container. */
const changeableFlags = ({ tools, accounts, gitRemote, from }: Flags): Flags => ({
  tools,
  accounts,
  gitRemote,
  from,
});

async function isAsPlanned(
  { sandbox, health: asking }: Seen,
  request: StartRequest,
): Promise<boolean> {
  const { record } = sandbox;
  const { config, flags } = request.resolved;
  const health = (await drift(record, config)).length ? undefined : await asking;
  if (!health?.isSound || health.build !== buildId()) return false;
  const answers = FEATURES.map((it) => it.holds?.(sandbox, request, health) ?? true);
  return (await Promise.all(answers)).every(Boolean) &&
    isSameJson(record.running!.inodes, inodesOf(config)) &&
    isSameJson(record.promotion, config.promotion) &&
    isSameJson(changeableFlags(record.flags), changeableFlags(flags));
}

async function applyAll(request: StartRequest, discard: boolean): Promise<Sandbox> {
  const { slot, resolved: { config: asked } } = request;
  const before = slot.load();
  if (before?.record.running) {
    await (await import("../supervisor/renewal.ts")).renewSupervisor(before);
  }
  const isChanged = !!before && (await drift(before.record, asked)).length > 0;
  for (const steps of await stepsFor(before, asked)) await steps.require?.(request, isChanged);
  const [{ ensureContainers }, { failClosed }, { applyPaths }, { setUp }] = await Promise.all([
    import("./ensure_containers.ts"),
    import("../removal/containers.ts"),
    import("./set_up.ts"),
    import("./start_commands.ts"),
  ]);
  using _ = await slot.lock();
  await request.catchUp?.();
  const [sandbox, config] = await ensureContainers(request, discard);
  const start: Start = {
    sandbox,
    config,
    request,
    runCommand: (argv, options) =>
      capture(
        sandbox,
        jobOf(sandbox, { argv, variables: freshVariables(config, slot.host) }),
        options,
      ),
  };
  const all = await stepsFor(sandbox, config);
  await failClosed(sandbox, async () => {
    const protect = async () => {
      for (const steps of all) await steps.protect?.(start);
    };
    await allSettled([protect(), applyPaths(sandbox)]);
    const flags = { ...sandbox.record.flags, ...changeableFlags(request.resolved.flags) };
    sandbox.update({ flags, promotion: config.promotion });
    await ask(slot, WAKE, {});
  });
  for (const steps of all) await steps.provide?.(start);
  request.resolved = { ...request.resolved, config };
  await setUp(sandbox, config);
  return sandbox;
}

/**
 * With `discard`, a container is recreated even if work is lost with it. Afterwards the request has
 * the config that the sandbox follows.
 */
export async function reconcile(
  request: StartRequest,
  seen?: Seen,
  discard = false,
): Promise<Sandbox> {
  seen ??= request.checkImage ? undefined : await look(request.slot);
  const holds = seen && !request.rebuild && await isAsPlanned(seen, request);
  const sandbox = holds ? seen!.sandbox : await applyAll(request, discard);
  if (!holds || !await seen!.isFlushed) await flushFeatures(sandbox);
  for (const feature of FEATURES) await feature.beforeCommand?.(sandbox);
  return sandbox;
}
