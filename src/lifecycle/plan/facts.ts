/** What a survey finds out, and a plan is made from. */

import type { Bind } from "../../engine/container.ts";
import type { EngineFacts } from "../../engine/facts.ts";
import type { Account } from "../../host/account.ts";
import type { Kernel } from "../../host/kernel.ts";
import type { HostNetworks } from "../../host/networks.ts";
import type { Attachment } from "../../network/uplink.ts";
import type { ToolchainFolder } from "../../provision/toolchains/find.ts";
import type { Guarded } from "../../workspace/covers/guards.ts";
import type { MirrorRecord } from "../../sandbox/sandbox.ts";
import type { RootFiles } from "../../engine/helpers.ts";

/** A mount's source that the engine cannot see. */
export interface Unshared {
  source: string;
  isFile: boolean;
}

export interface PlannedMirror extends MirrorRecord {
  /** For a lone file: a link is made at `target`, to where the file is in the copy. */
  link?: { to: string; target: string };
}

export interface Facts {
  id: string;
  owner: string;
  name?: string;
  engine: EngineFacts;
  runsc?: string;
  kernel: Kernel;
  networks: HostNetworks;
  account: Account;
  /** The image, with the mounts that it needs. */
  image: RootFiles;
  helper: RootFiles;
  /** Absent without a network. */
  attachment?: Attachment;
  guarded: Guarded;
  volume?: string;
  /** The sandbox's own git folders, and what they borrow. */
  gitBinds?: Bind[];
  mirrors: PlannedMirror[];
  toolchains?: ToolchainFolder[];
  homeVolume?: string;
  /** By their places. */
  temporaryVolumes?: Record<string, string>;
  /** Our own program's image, where it has one. */
  program: string;
  /** By their places inside, the names of `volumes`. */
  volumes?: Record<string, string>;
  fixedEnv: string[];
  permit: string;
}
