/** podman and docker behind one interface. */

import { Failure } from "../../lib/errors.ts";
import {
  type Argv,
  attempt,
  failed,
  type Outcome,
  run,
  type RunOptions,
} from "../../lib/process.ts";
import { lines } from "../../lib/text.ts";
import { kernel } from "../host/kernel.ts";
import { containerArguments, type ContainerSpec } from "./container.ts";
import type { EngineFacts } from "./facts.ts";

export interface ContainerInfo {
  id: string;
  name: string;
  isRunning: boolean;
  isPaused: boolean;
  pid: number;
  /** podman's conmon, if it should be alive on this machine. */
  monitor?: number;
  resolvConf: string;
  labels: Record<string, string>;
  /** Where host paths are mounted inside. */
  bindTargets: string[];
  /** Ways in which it shares the host that no argument of ours asks for. */
  openings: string[];
}

export interface ImageInfo {
  id: string;
  tags: string[];
  labels: Record<string, string>;
}

export interface BridgeInfo {
  gateway?: string;
  hasIpv6: boolean;
  mtu?: string;
}

const ABSENT = /no such (container|image|object|volume|network)|image not known|not found/i;

interface RawContainer {
  Id: string;
  Name: string;
  ResolvConfPath: string;
  State: { Running: boolean; Paused: boolean; Pid: number; Status: string; ConmonPid?: number };
  Config: { Labels: Record<string, string> | null };
  HostConfig: { Privileged: boolean; PidMode: string; NetworkMode: string };
  Mounts: { Type: string; Destination: string }[] | null;
}

interface RawImage {
  Id: string;
  RepoTags: string[] | null;
  Config?: { Labels?: Record<string, string> | null };
}

/** podman's fields, then docker's. */
interface RawNetwork {
  subnets?: { gateway?: string }[];
  ipv6_enabled?: boolean;
  options?: { mtu?: string };
  EnableIPv6?: boolean;
  Options?: Record<string, string>;
}

export class Engine {
  constructor(readonly facts: EngineFacts) {}

  argv(...args: string[]): string[] {
    return [this.facts.name, ...this.facts.globalArgs, ...args];
  }

  run(args: Argv, options?: RunOptions): Promise<Outcome> {
    return run(this.argv(...args), options);
  }

  /** Runs a subcommand for which a missing object is no failure. A silent daemon is one. */
  async #allowingAbsent(...args: string[]): Promise<string> {
    const argv = this.argv(...args);
    const { code, stdout, stderr } = await attempt(argv);
    if (code === 0 || ABSENT.test(stderr)) return stdout;
    const failure = failed(argv, code, stderr);
    throw new Failure(failure.message, "`sandbox doctor` shows whether the engine is well.");
  }

  async #inspect<Raw>(kind: string, names: readonly string[]): Promise<Raw[]> {
    if (!names.length) return [];
    return JSON.parse((await this.#allowingAbsent(kind, "inspect", ...names)).trim() || "[]") ?? [];
  }

  /** Those of `names` that exist. */
  async containers(names: readonly string[]): Promise<ContainerInfo[]> {
    return (await this.#inspect<RawContainer>("container", names)).map((raw) => ({
      id: raw.Id,
      name: raw.Name.replace(/^\//, ""),
      isRunning: raw.State.Running || raw.State.Paused,
      isPaused: raw.State.Paused,
      pid: raw.State.Pid,
      monitor: !this.facts.remote && /^(running|stopping)$/.test(raw.State.Status)
        ? raw.State.ConmonPid
        : undefined,
      resolvConf: raw.ResolvConfPath,
      labels: raw.Config.Labels ?? {},
      bindTargets: (raw.Mounts ?? []).filter((it) => it.Type === "bind").map((it) =>
        it.Destination
      ),
      openings: [
        raw.HostConfig.Privileged && "privileged mode",
        raw.HostConfig.PidMode === "host" && "the host's processes",
        raw.HostConfig.NetworkMode === "host" && "the host's network",
      ].filter((opening) => opening !== false),
    }));
  }

  async images(references: readonly string[]): Promise<ImageInfo[]> {
    return (await this.#inspect<RawImage>("image", references))
      .map((raw) => ({ id: raw.Id, tags: raw.RepoTags ?? [], labels: raw.Config?.Labels ?? {} }));
  }

  async bridge(name: string): Promise<BridgeInfo | undefined> {
    const [raw] = await this.#inspect<RawNetwork>("network", [name]);
    return raw && {
      gateway: raw.subnets?.find(({ gateway }) => gateway?.includes("."))?.gateway,
      hasIpv6: raw.ipv6_enabled ?? raw.EnableIPv6 ?? false,
      mtu: raw.options?.mtu ?? raw.Options?.["com.docker.network.driver.mtu"],
    };
  }

  /** The ids, or for volumes the names, of the objects that carry a label. */
  async labelled(kind: "container" | "image" | "volume", label: string): Promise<string[]> {
    const all = kind === "container" ? ["--all"] : [];
    const { stdout } = await this.run([kind, "ls", ...all, "--quiet", `--filter=label=${label}`]);
    return [...new Set(lines(stdout))];
  }

  /** The command that runs `spec` once, on our standard input, and leaves nothing behind. */
  async throwawayArgv(spec: ContainerSpec): Promise<string[]> {
    const args = containerArguments(this.facts, await kernel(), spec);
    return this.argv("run", "--rm", "--interactive", "--log-driver=none", ...args);
  }

  async stop(name: string, graceSeconds: number): Promise<void> {
    await this.#allowingAbsent("stop", "-t", `${graceSeconds}`, name);
  }

  async removeContainers(names: readonly string[]): Promise<void> {
    const atOnce = this.facts.name === "podman" ? ["--time=0", "--depend", "--ignore"] : [];
    if (names.length) await this.#allowingAbsent("rm", "--force", "--volumes", ...atOnce, ...names);
  }

  async removeVolume(name: string): Promise<void> {
    await this.#allowingAbsent("volume", "rm", name);
  }

  /** Removes an image or a network, unless something uses it. Says whether it did. */
  async removeUnused(kind: "image" | "network", name: string): Promise<boolean> {
    return (await attempt(this.argv(kind, "rm", name))).code === 0;
  }
}
