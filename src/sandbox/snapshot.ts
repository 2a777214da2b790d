/** Joins a snapshot workspace to the sandbox that it lives in. */

import { describeError, Failure } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import { bullets, count } from "../../lib/text.ts";
import type { Config } from "../config/model.ts";
import type { ContainerSpec } from "../engine/container.ts";
import { InnerRepository } from "../workspace/snapshot/inner.ts";
import { Ledger } from "../workspace/snapshot/ledger.ts";
import { promote } from "../workspace/snapshot/promote.ts";
import { prepare } from "../workspace/snapshot/seed.ts";
import { Snapshot } from "../workspace/snapshot/snapshot.ts";
import type { PromotionStatus } from "../workspace/snapshot/status.ts";
import { promoteUntil } from "../workspace/snapshot/watch.ts";
import { userNamespace } from "./plan.ts";
import type { Sandbox, Slot } from "./sandbox.ts";
import { stopContainers } from "./teardown.ts";
import { imageOf } from "./volumes.ts";

function snapshotAt(
  slot: Slot,
  { workspace, promotion, envFile }: Pick<Config, "workspace" | "promotion" | "envFile">,
  files: string[],
): Snapshot {
  const { source: root, exclude } = workspace;
  return new Snapshot({
    folder: slot.folder,
    root,
    exclude,
    privateFiles: envFile ? [...files, envFile] : files,
    promotion,
  });
}

export function snapshotOf({ slot, record }: Sandbox): Snapshot {
  return snapshotAt(slot, record, record.configFiles);
}

/** A container with the workspace and no network, for when the sandbox's own is not running. */
function beside(sandbox: Sandbox, spec: Pick<ContainerSpec, "command" | "user">): ContainerSpec {
  const { workspace, engine, account } = sandbox.record;
  const { image, binds } = imageOf(sandbox);
  const volume = {
    source: workspace.volume!,
    target: workspace.target,
    readonly: false,
    isVolume: true,
  };
  return {
    image,
    network: "none",
    userns: userNamespace(engine, account),
    binds: [...binds, volume],
    ...spec,
  };
}

export function innerOf(sandbox: Sandbox, isRunning: boolean): InnerRepository {
  const { uid, gid } = sandbox.record.account;
  return new InnerRepository(
    async (command) =>
      isRunning
        ? sandbox.execArgv(command, ["--interactive"])
        : await sandbox.engine.throwawayArgv(beside(sandbox, { command, user: `${uid}:${gid}` })),
    sandbox.record.workspace.target,
  );
}

export async function reachWorkspace(sandbox: Sandbox): Promise<InnerRepository> {
  const [main] = await sandbox.engine.containers([sandbox.record.containers.main]);
  return innerOf(sandbox, !!main?.isRunning && !main.isPaused);
}

/** What to do once the volume is there: fill the workspace, unless it has been filled before. */
export async function prepareSnapshot(
  slot: Slot,
  config: Config,
  existing?: Sandbox,
): Promise<(sandbox: Sandbox) => Promise<void>> {
  if (existing?.record.workspace.isFilled) return async () => {};
  const fill = await prepare(snapshotAt(slot, config, config.files));
  return (sandbox) => fill(innerOf(sandbox, false));
}

export function promoteContinually(sandbox: Sandbox, ending: AbortSignal): Promise<void> {
  return promoteUntil(ending, innerOf(sandbox, true), () => {
    const current = sandbox.slot.load();
    return current && snapshotOf(current);
  }, sandbox.slot.path("record.json"));
}

export function lookAtPromotion(
  sandbox: Sandbox,
  inner: InnerRepository,
): Promise<PromotionStatus> {
  return promote(snapshotOf(sandbox), inner, { dryRun: true });
}

/** Nothing if all has been promoted. */
export function describeBacklog({ state, pending, reason }: PromotionStatus): string | undefined {
  if (pending === null) return `commits that cannot be counted (${reason})`;
  return pending ? `${count(pending, "commit")} not yet promoted (${state}: ${reason})` : undefined;
}

export async function drain(sandbox: Sandbox): Promise<void> {
  const status = await promote(snapshotOf(sandbox), innerOf(sandbox, false));
  const backlog = describeBacklog(status);
  if (backlog) warn(`the workspace keeps ${backlog}. ${status.next}`);
}

async function refuseLoss(sandbox: Sandbox, inner: InnerRepository): Promise<void> {
  const status = await promote(snapshotOf(sandbox), inner);
  const losses = [describeBacklog(status) ?? []].flat();
  try {
    losses.push(...await inner.looseWork(Ledger.read(sandbox.slot.folder)?.entries.offers ?? []));
  } catch (error) {
    losses.push(`work that cannot be listed (${describeError(error)})`);
  }
  if (!losses.length) return;
  throw new Failure(
    `removing the sandbox would lose:\n${bullets(losses)}`,
    `${
      status.pending !== 0 ? status.next : "Commit it, or merge it into main, in `sandbox shell`."
    }\n` +
      "To give it up, add --discard-pending.",
  );
}

/** Brings over what can be, and throws if anything would be lost with the volume. */
export async function releaseWorkspace(sandbox: Sandbox, discard: boolean): Promise<void> {
  if (!sandbox.record.workspace.isFilled) return;
  const inner = await reachWorkspace(sandbox);
  if (discard) return void await promote(snapshotOf(sandbox), inner);
  // A refusal should leave the agent at work. But only once it is stopped is the answer final.
  await refuseLoss(sandbox, inner);
  if (!sandbox.record.running) return;
  await stopContainers(sandbox);
  await refuseLoss(sandbox, innerOf(sandbox, false));
}
