/** What an engine says of itself, boiled down to what changes how we must drive it. */

import * as v from "valibot";
import { Failure } from "../../lib/errors.ts";
import type { EngineName } from "./endpoint.ts";

const STRINGS = v.array(v.string());
const STRING_TABLE = v.record(v.string(), v.string());

const CLUSTER = v.object({
  context: v.string(),
  namespace: v.string(),
  server: v.string(),
  /** Tells our objects from those of a colleague whose folders have the same names. */
  installation: v.string(),
  storageClass: v.optional(v.string()),
  storageBytes: v.number(),
  nodeSelector: STRING_TABLE,
  registry: v.optional(v.string()),
});
export type Cluster = v.InferOutput<typeof CLUSTER>;

export const ENGINE_FACTS = v.object({
  name: v.picklist(["podman", "docker", "kubernetes"]),
  version: v.string(),
  /** Go before every subcommand. */
  globalArgs: STRINGS,
  /** The first release did not store it. */
  endpoint: v.optional(v.object({ args: STRINGS, env: STRING_TABLE })),
  rootless: v.boolean(),
  /** In a virtual machine or on another host: its processes and its /usr are not ours. */
  remote: v.boolean(),
  selinux: v.boolean(),
  /** Whether it gives its containers AppArmor profiles. */
  apparmor: v.optional(v.boolean()),
  /** The cgroup limits that it would really enforce. */
  limits: v.object({ memory: v.boolean(), cpus: v.boolean(), pids: v.boolean() }),
  /** For rootless podman, the program that carries its traffic. */
  userNetwork: v.optional(v.picklist(["slirp4netns", "pasta"])),
  /** Whether pasta can lead one address, and no other, to the host's loopback. */
  mapsOneAddress: v.optional(v.boolean()),
  storageDriver: v.string(),
  /** For podman: the program that starts its containers. */
  runtime: v.optional(v.string()),
  /** For podman on this machine: the file of its system call filter, unless that is built in. */
  seccompProfile: v.optional(v.string()),
  /** Where its volumes are, on its own machine. The first release did not store it. */
  volumeFolder: v.optional(v.string()),
  cluster: v.optional(CLUSTER),
});
export type EngineFacts = v.InferOutput<typeof ENGINE_FACTS>;

export interface HostSetup {
  os: string;
  kernelRelease: string;
  hybridCgroups: boolean;
  /** As Ubuntu 24.04 has. With no-new-privileges, root's containers then get both labels. */
  confinesCrun?: boolean;
  /** Which of runc, slirp4netns and pasta are installed. */
  programs: readonly string[];
}

export interface PodmanInfo {
  version: { Version: string };
  store: { graphDriverName: string; volumePath: string };
  host: {
    cgroupVersion: string;
    cgroupControllers?: string[] | null;
    serviceIsRemote?: boolean;
    rootlessNetworkCmd?: string;
    ociRuntime: { name: string };
    security: {
      rootless: boolean;
      selinuxEnabled: boolean;
      apparmorEnabled?: boolean;
      seccompProfilePath?: string;
    };
  };
}

export interface DockerInfo {
  ServerVersion: string;
  KernelVersion: string;
  Driver: string;
  DockerRootDir: string;
  OperatingSystem?: string;
  SecurityOptions?: string[] | null;
  MemoryLimit: boolean;
  CpuCfsQuota: boolean;
  PidsLimit: boolean;
}

function requireVersion(name: EngineName, version: string, oldest: number): void {
  if (parseInt(version) >= oldest) return;
  throw new Failure(`version ${version} is too old`, `Install ${name} ${oldest} or later.`);
}

function userNetwork(
  { host }: PodmanInfo,
  programs: readonly string[],
): EngineFacts["userNetwork"] {
  // Only versions that can use pasta say which of the two they prefer.
  if (host.rootlessNetworkCmd === "pasta" && programs.includes("pasta")) return "pasta";
  if (programs.includes("slirp4netns")) return "slirp4netns";
  throw new Failure(
    "as a plain user it has no way to the network",
    "Install slirp4netns or, for podman 5, passt.",
  );
}

export function podmanFacts(info: PodmanInfo, setup: HostSetup): EngineFacts {
  const { host, store, version } = info;
  requireVersion("podman", version.Version, 4);
  const { rootless, selinuxEnabled, seccompProfilePath } = host.security;
  const remote = setup.os !== "linux" || host.serviceIsRemote === true;
  const needsRunc = !remote && setup.hybridCgroups && host.ociRuntime.name === "crun";
  if (needsRunc && !setup.programs.includes("runc")) {
    throw new Failure("its runtime, crun, refuses this machine's hybrid cgroups", "Install runc.");
  }
  const avoidsCrun = !remote && !rootless && setup.confinesCrun && setup.programs.includes("runc");
  const enforces = (controller: string) =>
    host.cgroupVersion === "v1" ? !rootless : host.cgroupControllers?.includes(controller) ?? false;
  return {
    name: "podman",
    version: version.Version,
    globalArgs: [
      ...needsRunc || avoidsCrun ? ["--runtime=runc"] : [],
      // mounts.conf would copy the host's subscription keys into every container.
      ...remote ? [] : ["--default-mounts-file=/dev/null"],
    ],
    rootless,
    remote,
    selinux: selinuxEnabled,
    ...host.security.apparmorEnabled && !rootless && { apparmor: true },
    limits: { memory: enforces("memory"), cpus: enforces("cpu"), pids: enforces("pids") },
    userNetwork: rootless && !remote ? userNetwork(info, setup.programs) : undefined,
    storageDriver: store.graphDriverName,
    runtime: needsRunc || avoidsCrun ? "runc" : host.ociRuntime.name,
    volumeFolder: store.volumePath,
    ...!remote && seccompProfilePath?.startsWith("/") && { seccompProfile: seccompProfilePath },
  };
}

export function dockerFacts(info: DockerInfo, setup: HostSetup): EngineFacts {
  requireVersion("docker", info.ServerVersion, 20);
  const has = (option: string) => info.SecurityOptions?.includes(`name=${option}`) ?? false;
  if (has("userns")) {
    throw new Failure(
      "its daemon remaps users, so files made inside would not be yours",
      "Use podman, or a daemon without userns-remap.",
    );
  }
  return {
    name: "docker",
    version: info.ServerVersion,
    globalArgs: [],
    rootless: has("rootless"),
    // The same kernel release proves nothing, so detect.ts goes on to try.
    remote: setup.os !== "linux" || info.KernelVersion !== setup.kernelRelease,
    selinux: has("selinux"),
    ...has("apparmor") && !has("rootless") && { apparmor: true },
    limits: { memory: info.MemoryLimit, cpus: info.CpuCfsQuota, pids: info.PidsLimit },
    storageDriver: info.Driver,
    // Under WSL, Docker Desktop takes each path for one of this distribution's, and sees all of those.
    volumeFolder:
      /microsoft/i.test(setup.kernelRelease) && info.OperatingSystem === "Docker Desktop"
        ? undefined
        : `${info.DockerRootDir}/volumes`,
  };
}

export function describeEngine({ name, version, rootless, cluster }: EngineFacts): string {
  const where = cluster ? ` (${cluster.context}, namespace ${cluster.namespace})` : "";
  return `${rootless ? "rootless " : ""}${name} ${version}${where}`;
}
