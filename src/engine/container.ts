/** A container as data, and the arguments that make each engine run exactly that. */

import type { Kernel } from "../host/kernel.ts";
import type { EngineFacts } from "./facts.ts";

export interface Bind {
  source: string;
  target: string;
  readonly: boolean;
  /** `source` names a volume, not a path. */
  isVolume?: boolean;
}

/** Shows a path of the host at the same place, read-only. */
export function shownInPlace(path: string): Bind {
  return { source: path, target: path, readonly: true };
}

export interface ContainerSpec {
  image: string;
  command: readonly string[];
  network: string;
  name?: string;
  labels?: Record<string, string>;
  hostname?: string;
  /** For podman only. */
  userns?: string;
  /** Defaults to root. */
  user?: string;
  caps?: readonly string[];
  binds?: readonly Bind[];
  /** Variables that take their value from the client's environment, to keep it out of argv. */
  carried?: readonly string[];
  memory?: string;
  cpus?: number;
  /** Arguments that both engines spell alike. */
  extra?: readonly string[];
}

export const PROCESS_LIMIT = 4096;

/** The docker client fills these in from its own config file, passwords and all. */
export const PROXY_VARIABLES: readonly string[] = ["HTTP", "HTTPS", "FTP", "ALL", "NO"]
  .flatMap((name) => [`${name}_PROXY`, `${name.toLowerCase()}_proxy`]);

/** `--mount` is read as CSV, so any path fits in it once quoted. `--volume` cannot hold a colon. */
function mountArgument({ source, target, readonly, isVolume }: Bind): string {
  const fields = [`type=${isVolume ? "volume" : "bind"}`, `source=${source}`, `target=${target}`];
  const quote = (field: string) =>
    /[",\r\n]/.test(field) ? `"${field.replaceAll('"', '""')}"` : field;
  return `--mount=${[...fields.map(quote), ...readonly ? ["ro"] : []].join(",")}`;
}

type Limits = Pick<Kernel, "maxFiles" | "maxProcesses">;

/** podman's own defaults can exceed the host's hard limits, and then nothing starts. */
export function ulimitArguments(engine: EngineFacts, { maxFiles, maxProcesses }: Limits): string[] {
  // Without a pids cgroup, the limit per user stands in. Rootless, it counts this container alone.
  const nproc = engine.limits.pids ? maxProcesses : Math.min(PROCESS_LIMIT, maxProcesses);
  const isLocalPodman = engine.name === "podman" && !engine.remote;
  return [
    ...isLocalPodman ? [`--ulimit=nofile=${maxFiles}:${maxFiles}`] : [],
    ...isLocalPodman || !engine.limits.pids ? [`--ulimit=nproc=${nproc}:${nproc}`] : [],
  ];
}

/** Spelled out because containers.conf can change each default. */
function podmanArguments(engine: EngineFacts, spec: ContainerSpec): string[] {
  return [
    `--userns=${spec.userns ?? "host"}`,
    "--http-proxy=false",
    "--passwd=false",
    "--ipc=private",
    "--uts=private",
    "--systemd=false",
    // podman would copy in the host's own /etc/hosts. We write one instead.
    ...engine.remote ? [] : ["--env-host=false", "--no-hosts"],
  ];
}

/** What follows `run`. */
export function containerArguments(
  engine: EngineFacts,
  limits: Limits,
  spec: ContainerSpec,
): string[] {
  const [program, ...args] = spec.command;
  const flag = (name: string, value: unknown) => value === undefined ? [] : [`--${name}=${value}`];
  return [
    ...flag("name", spec.name),
    ...Object.entries(spec.labels ?? {}).map(([key, value]) => `--label=${key}=${value}`),
    "--pull=never",
    `--network=${spec.network}`,
    ...flag("hostname", spec.hostname),
    `--user=${spec.user ?? "0:0"}`,
    "--cap-drop=ALL",
    ...(spec.caps ?? []).map((cap) => `--cap-add=${cap}`),
    "--security-opt=no-new-privileges",
    // The alternative is to relabel the user's files, and /usr with them.
    ...engine.selinux ? ["--security-opt=label=disable"] : [],
    ...engine.limits.pids ? [`--pids-limit=${PROCESS_LIMIT}`] : [],
    ...ulimitArguments(engine, limits),
    ...flag("memory", spec.memory),
    ...flag("cpus", spec.cpus),
    ...engine.name === "podman"
      ? podmanArguments(engine, spec)
      : PROXY_VARIABLES.map((name) => `--env=${name}=`),
    ...(spec.binds ?? []).map(mountArgument),
    ...(spec.carried ?? []).map((name) => `--env=${name}`),
    ...spec.extra ?? [],
    // Nothing of the image's own choosing runs: no entrypoint, no health check.
    "--no-healthcheck",
    "--workdir=/",
    `--entrypoint=${program}`,
    spec.image,
    ...args,
  ];
}
