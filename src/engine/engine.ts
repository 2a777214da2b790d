/** What a back end does: podman and docker in container_engine.ts, Kubernetes in cluster/. */

import type { Argv, Outcome, RunOptions } from "../../lib/process.ts";
import type { ContainerSpec, Group, Owner } from "./container.ts";
import type { EngineFacts } from "./facts.ts";

export interface ContainerInfo {
  id: string;
  name: string;
  isRunning: boolean;
  isPaused: boolean;
  /** Whether it has ever run. */
  hasStarted?: boolean;
  pid: number;
  /** Once it has stopped, where the engine keeps it. */
  exitCode?: number;
  /** podman's conmon, if it should be alive on this machine. */
  monitor?: number;
  resolvConf: string;
  /** As `--network` would say it. */
  network: string;
  labels: Record<string, string>;
  /** Where host paths are mounted inside. */
  bindTargets: string[];
  /** Ways in which it shares the host that no argument of ours asks for. */
  openings: string[];
  /** For a pod: what it found around itself before it was cut off. */
  surroundings?: { addresses: string[]; hasIpv6: boolean };
}

export interface ImageInfo {
  id: string;
  tags: string[];
  architecture: string;
  labels: Record<string, string>;
  env: string[];
  user: string;
}

export interface ExecOptions {
  /** Defaults to root. */
  user?: Owner;
  /** It reads our standard input. */
  takesInput?: boolean;
  terminal?: boolean;
  /** Their values stay out of every argument list. The client must be started with them set. */
  variables?: Record<string, string>;
}

export interface Creation {
  spec: ContainerSpec;
  group: Group;
  /** The values of `spec.carried`. */
  env?: Record<string, string>;
}

export interface FolderReader extends AsyncDisposable {
  /** The command that writes a folder as a tar stream. */
  argv(folder: string): string[];
}

export interface Engine {
  readonly facts: EngineFacts;

  /** Where its images are built: itself, or for a cluster an engine on this machine. */
  builder(base?: string): Promise<Builder>;
  /** Makes an image that the builder has just built one that this engine can run. */
  publish(reference: string): Promise<void>;
  /** Those of `references` that it is known to have. */
  images(references: readonly string[]): Promise<ImageInfo[]>;

  /** Those of `names` that exist. */
  containers(names: readonly string[]): Promise<ContainerInfo[]>;
  /** The ids, or for volumes the names, of the objects that carry a label. */
  labelled(kind: "container" | "volume", label: string): Promise<string[]>;
  /** Throwaways of ours that have ended, and that nobody has removed. */
  spentContainers(): Promise<string[]>;

  /** Creates the container, or without a `creation` starts the one that exists. `folder` is private. */
  start(name: string, folder: string, creation?: Creation): Promise<ContainerInfo | undefined>;
  /** The command that runs `argv` in a running container, as the leader of a session. */
  execArgv(container: string, argv: Argv, options?: ExecOptions): string[];
  /** The command that runs `spec` once, on our standard input, and leaves nothing behind. */
  throwawayArgv(spec: ContainerSpec): Promise<string[]>;

  /** What has been written outside the container's volumes: a letter, a space and a path a line. */
  changes(container: string): Promise<string>;
  /** An image of the container as it is, with this label. */
  commit(container: string, label: string): Promise<string>;
  /** Reads an image's folders, and `volumes` at /NAME. No program of the image's runs. */
  reader(image: string, volumes: readonly string[]): Promise<FolderReader>;

  unpause(name: string): Promise<void>;
  /** As a user of the engine's own client would. Says whether the engine did. */
  restart(name: string): Promise<boolean>;
  stop(name: string, graceSeconds: number): Promise<void>;
  removeContainers(names: readonly string[]): Promise<void>;

  /** Says whether it is known to be `owner`'s by the time that it is mounted. */
  ensureVolume(name: string, labels: Record<string, string>, owner?: Owner): Promise<boolean>;
  /** With `isForced`, the containers that hold on to it go too. */
  removeVolume(name: string, isForced?: boolean): Promise<void>;
  /** How the user gets at a volume's files by hand. `image` is any that is there. */
  describeVolume(name: string, image: string): string;

  /** For one that takes objects and not arguments: those that it would be given. */
  manifests?(group: Group): Promise<object[]>;
  /** For one that can list the addresses that are its own. Another is asked by a container. */
  ownAddresses?(): Promise<{ ranges: string[]; isWhole: boolean }>;
}

export interface BridgeInfo {
  gateway?: string;
  hasIpv6: boolean;
  mtu?: string;
}

/** podman or docker, which also build images and have networks. */
export interface Builder extends Engine {
  argv(...args: string[]): string[];
  run(args: Argv, options?: RunOptions): Promise<Outcome>;
  /** The command that creates and starts a container. */
  runArgv(spec: ContainerSpec): Promise<string[]>;
  labelled(kind: "container" | "image" | "volume", label: string): Promise<string[]>;
  /** What every build on it needs. */
  buildArguments(): Promise<string[]>;
  bridge(name: string): Promise<BridgeInfo | undefined>;
  /** Removes an image or a network, unless something uses it. Says whether it did. */
  removeUnused(kind: "image" | "network", name: string): Promise<boolean>;
}
