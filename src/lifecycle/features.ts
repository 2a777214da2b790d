/** The one list of features. Their steps run in this order, and their lines of `status` come in it. */

import type { Feature, Steps } from "../sandbox/feature.ts";
import { network } from "../network/feature.ts";
import { agentClis } from "../provision/agent_clis/feature.ts";
import { detached } from "../provision/detached/feature.ts";
import { docker } from "../provision/docker/feature.ts";
import { home } from "../provision/home/feature.ts";
import { hostSettings } from "../provision/host_settings/feature.ts";
import { hints } from "../provision/hints/feature.ts";
import { packages } from "../provision/packages/feature.ts";
import { terminal } from "../provision/terminal/feature.ts";
import { registries } from "../provision/registries/feature.ts";
import { services } from "../provision/services/feature.ts";
import { toolchains } from "../provision/toolchains/feature.ts";
import { volumes } from "../provision/volumes/feature.ts";
import { checkpoints } from "../workspace/checkpoint/feature.ts";
import { copy } from "../workspace/copy/feature.ts";
import { covers } from "../workspace/covers/feature.ts";
import { exposure } from "../workspace/exposure/feature.ts";
import { liveGit } from "../workspace/live_git/feature.ts";
import { remotes } from "../workspace/remotes/feature.ts";
import { snapshot } from "../workspace/snapshot/feature.ts";
import { sync } from "../workspace/sync/feature.ts";
import type { Sandbox, Slot } from "../sandbox/sandbox.ts";
import type { OwnVolume } from "../sandbox/losses.ts";
import type { Config } from "../config/model.ts";
import { signing } from "../workspace/signing/feature.ts";

export const FEATURES: readonly Feature[] = [
  // First, so that its mounts count, and no later feature's `protect` finds a secret uncovered.
  covers,
  copy,
  signing,
  liveGit,
  sync,
  exposure,
  checkpoints,
  hostSettings,
  home,
  volumes,
  toolchains,
  // After the toolchains, whose variables it refines.
  packages,
  terminal,
  hints,
  registries,
  agentClis,
  // Before the services, which stop whatever else is beside the sandbox without grace.
  docker,
  services,
  detached,
  network,
  snapshot,
  remotes,
];

async function load(features: readonly Feature[]): Promise<Steps[]> {
  return (await Promise.all(features.map((it) => it.load()))).map(({ steps }) => steps);
}

/** Those of the features that the sandbox uses, or that the config asks for. */
export function stepsFor(sandbox: Sandbox | undefined, config?: Config): Promise<Steps[]> {
  return load(FEATURES.filter((it) => it.isUsed?.(sandbox, config) ?? true));
}

export const allSteps = (): Promise<Steps[]> => load(FEATURES);

export function volumesOf(sandbox: Sandbox): OwnVolume[] {
  return FEATURES.flatMap((it) => it.volumes?.(sandbox) ?? []);
}

/** As `slot.load`, but a damaged slice is found now, and not halfway through a removal. */
export function loadWhole(slot: Slot): Sandbox | undefined {
  const sandbox = slot.load();
  for (const slice of FEATURES.flatMap(({ slices = [] }) => slices)) sandbox?.read(slice);
  return sandbox;
}
