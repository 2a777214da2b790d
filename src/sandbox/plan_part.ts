/** What a feature is told when a container is planned, and what it may add to the plan. */

import type { Bind, ContainerSpec } from "../engine/container.ts";
import type { Sandbox, Slot } from "./sandbox.ts";
import type { Unshared } from "./asked_mounts.ts";
import type { Engine } from "../engine/engine.ts";
import type { SliceValue } from "./slice.ts";
import type { Account } from "../host/account.ts";
import type { AskedBind } from "./record.ts";
import type { Config } from "../config/model.ts";
import type { NeededPath } from "./mount_points.ts";

export type Labels = Record<string, string>;

export interface Survey {
  slot: Slot;
  name?: string;
  config: Config;
  engine: Engine;
  account: Account;
  existing?: Sandbox;
  /** Unset for `--dry-run`, which changes nothing on the machine. */
  mayCreate: boolean;
  /** How the names of new volumes start. */
  prefix: string;
  labels: Labels;

  usesHostImage: boolean;
  asked: AskedBind[];
  unshared: Unshared[];
  /** Whether a folder of our own state can be mounted, and then mounted from, in the container. */
  seesState: boolean;
  /** Those of a remote engine's own machines, which must be closed too. */
  engineNetworks?: { ranges: string[]; isPartlyKnown?: boolean };
}

export interface Link {
  path: string;
  to: string;
  /** What it may take the place of, if the image or the agent has something there. */
  replaces: "anything" | "file" | "link";
}

/** A small script of root's. */
export interface Program {
  path: string;
  text: string;
}

export interface PlannedNetwork {
  /** The holder's `--network`, and the arguments that go with it. */
  network: string;
  extra: string[];
  hostAddress?: string;
  /** The rules as they would be now, for `--dry-run`. */
  firewall: string;
}

export interface PlanPart {
  /** Of two at one place, that of the earlier feature counts. */
  mounts?: Bind[];
  links?: Link[];
  programs?: Program[];
  /** Folders inside that are given to the sandbox's user. */
  owned?: string[];
  /** On the host. */
  needed?: NeededPath[];
  /** Without one, the sandbox has no network, and no holder. */
  network?: PlannedNetwork;
  /** Helpers that it will start, for an engine that can add nothing to a group that runs. */
  helpers?: ContainerSpec[];
  slices?: SliceValue[];
  notices?: string[];
}
