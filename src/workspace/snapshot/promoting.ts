/** Joins a snapshot workspace to the sandbox that it lives in. */

import { warn } from "../../../lib/report.ts";
import type { Config } from "../../config/model.ts";
import { InnerRepository } from "../../git/inner_repository.ts";
import { promote } from "./promote.ts";
import { Snapshot } from "./snapshot.ts";
import { describeBacklog, type PromotionStatus } from "./status.ts";
import { promoteUntil } from "./watch.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { imageOf } from "../../inside/volumes.ts";
import { beside, inside } from "../../inside/runner.ts";
import { volumeAt } from "../../engine/helpers.ts";
import { REVEALED, SNAPSHOT } from "./slices.ts";
import { UserRepository } from "./user_repository.ts";
import { signCommit, usersSettings, writableBy } from "../signing/sign.ts";
import { GIT_SIGN } from "../signing/slices.ts";
import type { Bytes } from "../../../lib/bytes.ts";

export function snapshotAt(
  slot: Slot,
  { workspace, promotion, envFile, reveal }: Pick<
    Config,
    "workspace" | "promotion" | "envFile" | "reveal"
  >,
  files: string[],
  hasProject?: () => Promise<boolean>,
): Snapshot {
  const { source: root, exclude } = workspace;
  return new Snapshot({
    folder: slot.folder,
    root,
    exclude,
    reveal,
    privateFiles: envFile ? [...files, envFile] : files,
    promotion,
    hasProject,
  });
}

export function snapshotOf(sandbox: Sandbox): Snapshot {
  const { slot, record } = sandbox;
  const reveal = sandbox.read(REVEALED);
  const snapshot = snapshotAt(
    slot,
    { ...record, reveal },
    record.configFiles,
    () => sandbox.hasProject(),
  );
  const signer = ({ git, settings, commonDir }: UserRepository) => (unsigned: Bytes) =>
    signCommit(
      { sandbox, git, settings: usersSettings(settings, writableBy(sandbox), commonDir) },
      unsigned,
      true,
    );
  return sandbox.read(GIT_SIGN) ? new Snapshot({ ...snapshot.settings, signer }) : snapshot;
}

export function innerOf(sandbox: Sandbox, isRunning: boolean): InnerRepository {
  const { account, workspace: { target } } = sandbox.record;
  if (isRunning) return new InnerRepository(inside(sandbox), target);
  const mounts = [volumeAt(sandbox.read(SNAPSHOT)!.volume, target)];
  const runner = beside(sandbox, "git", { root: imageOf(sandbox), mounts, user: account });
  return new InnerRepository(runner, target);
}

export async function openInnerRepository(sandbox: Sandbox): Promise<InnerRepository> {
  const [main] = await sandbox.engine.containers([sandbox.record.containers.main]);
  return innerOf(sandbox, !!main?.isRunning && !main.isPaused);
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

export async function drain(sandbox: Sandbox, inner = innerOf(sandbox, false)): Promise<void> {
  const status = await promote(snapshotOf(sandbox), inner);
  const backlog = describeBacklog(status);
  if (backlog) warn(`the workspace keeps ${backlog}. ${status.next}`);
}
