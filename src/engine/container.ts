/** A container as data, and the arguments that make each engine run exactly that. */

import { Failure } from "../../lib/errors.ts";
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
  /** To run it under gVisor: the name or path that the engine knows runsc by. */
  runsc?: string;
  /** A file with a system call filter, in place of the engine's own. */
  seccomp?: string;
  /** Defaults to root. */
  user?: string;
  /** More groups, for each of its processes. */
  groups?: readonly number[];
  caps?: readonly string[];
  binds?: readonly Bind[];
  /** Variables that take their value from the client's environment, to keep it out of argv. */
  carried?: readonly string[];
  memory?: string;
  cpus?: number;
  /** The size of /dev/shm. */
  shm?: string;
  /** The image's user, folder and entrypoint apply. `command` replaces its CMD, unless it is empty. */
  followsImage?: boolean;
  /** With `followsImage`, in place of the image's. */
  entrypoint?: string;
  /** For our own helpers alone: whose processes it sees, "host" or "container:ID". */
  pid?: string;
  /** For our own helpers alone. docker's AppArmor profile forbids every mount. */
  mayMount?: boolean;
  /** For the engine of `docker = true` alone: what it needs to start containers of its own. */
  nests?: { apparmor?: string };
  /** Arguments that both engines spell alike. Only those in `EXTRA` are taken. */
  extra?: readonly string[];
}

export interface Owner {
  uid: number;
  gid: number;
  /** More groups, in which the container's own /etc/group has it. */
  groups?: number[];
}

/** All of one sandbox's containers. */
export interface Group {
  holder?: ContainerSpec;
  main: ContainerSpec;
  /** For an engine that can add nothing to a group that runs. */
  fixed?: {
    /** Whose the volumes are. */
    owner: Owner;
    /** The image that the companion runs in. */
    companion: string;
    /** Containers to keep ready for the throwaways that are like them. */
    beside: ContainerSpec[];
  };
}

export const PROCESS_LIMIT = 4096;

/** The docker client fills these in from its own config file, passwords and all. */
export const PROXY_VARIABLES: readonly string[] = ["HTTP", "HTTPS", "FTP", "ALL", "NO"]
  .flatMap((name) => [`${name}_PROXY`, `${name.toLowerCase()}_proxy`]);

export function csvField(text: string): string {
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** `--mount` is read as CSV, so any path fits in it once quoted. `--volume` cannot hold a colon. */
function mountArgument({ source, target, readonly, isVolume }: Bind): string {
  const fields = [`type=${isVolume ? "volume" : "bind"}`, `source=${source}`, `target=${target}`];
  return `--mount=${[...fields.map(csvField), ...readonly ? ["ro"] : []].join(",")}`;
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

function dockerArguments({ hostname, network }: ContainerSpec): string[] {
  return [
    ...PROXY_VARIABLES.map((name) => `--env=${name}=`),
    // It gives a container's own name an address only if the container has one.
    ...hostname && network === "none" ? [`--add-host=${hostname}:127.0.0.1`] : [],
  ];
}

/** gVisor counts the container's processes itself. A cgroup sees only the threads behind them. */
function runscArguments(engine: EngineFacts, limits: Limits, spec: ContainerSpec): string[] {
  return [
    `--runtime=${spec.runsc}`,
    ...ulimitArguments({ ...engine, limits: { ...engine.limits, pids: false } }, limits),
    // It would keep an empty /tmp in memory, and a repository there would be lost at a stop.
    ...spec.binds?.some(({ target }) => target === "/tmp") ? [] : ["--tmpfs=/tmp/.on-disk:ro"],
  ];
}

/** The kernel gives a container a /proc of its own only where a whole one can be seen. */
function nestingArguments({ name }: EngineFacts, { apparmor }: { apparmor?: string }): string[] {
  return [
    "--device=/dev/net/tun",
    `--security-opt=${name === "podman" ? "unmask=/proc/*" : "systempaths=unconfined"}`,
    ...apparmor ? [`--security-opt=apparmor=${apparmor}`] : [],
  ];
}

/** None of these takes any confinement away, so no caller can do that by way of `extra`. */
const EXTRA =
  /^--(init|interactive|(add-host|dns|dns-search|log-driver|log-opt|publish)=.*|env=\w+=.*|env-file=\/dev\/stdin|sysctl=net\..*)$/s;

function checkedExtra({ extra = [], image }: ContainerSpec): readonly string[] {
  const refused = image.startsWith("-") ? image : extra.find((it) => !EXTRA.test(it));
  if (refused === undefined) return extra;
  throw new Failure(
    `no container may be given ${refused.split("=")[0]}`,
    "It is a bug in sandbox.",
  );
}

/** What follows `run`. */
export function containerArguments(
  engine: EngineFacts,
  limits: Limits,
  spec: ContainerSpec,
): string[] {
  const { followsImage, entrypoint, command } = spec;
  const [program, ...args] = followsImage ? [entrypoint, ...command] : command;
  const flag = (name: string, value: unknown) => value === undefined ? [] : [`--${name}=${value}`];
  return [
    ...flag("name", spec.name),
    ...Object.entries(spec.labels ?? {}).map(([key, value]) => `--label=${key}=${value}`),
    "--pull=never",
    `--network=${spec.network}`,
    ...flag("hostname", spec.hostname),
    ...flag("user", spec.user ?? (followsImage ? undefined : "0:0")),
    ...(spec.groups ?? []).map((id) => `--group-add=${id}`),
    "--cap-drop=ALL",
    ...(spec.caps ?? []).map((cap) => `--cap-add=${cap}`),
    ...spec.nests ? nestingArguments(engine, spec.nests) : ["--security-opt=no-new-privileges"],
    ...flag("security-opt=seccomp", spec.seccomp),
    // The alternative is to relabel the user's files, and /usr with them.
    ...engine.selinux ? ["--security-opt=label=disable"] : [],
    ...engine.limits.pids ? [`--pids-limit=${PROCESS_LIMIT}`] : [],
    ...spec.runsc ? runscArguments(engine, limits, spec) : ulimitArguments(engine, limits),
    ...flag("memory", spec.memory),
    ...flag("cpus", spec.cpus),
    ...flag("shm-size", spec.shm),
    ...engine.name === "podman" ? podmanArguments(engine, spec) : dockerArguments(spec),
    ...(spec.binds ?? []).map(mountArgument),
    ...(spec.carried ?? []).map((name) => `--env=${name}`),
    ...flag("pid", spec.pid),
    ...spec.mayMount ? ["--security-opt=apparmor=unconfined"] : [],
    ...checkedExtra(spec),
    // Unless it is asked for, nothing of the image's own choosing runs: no entrypoint, no health check.
    "--no-healthcheck",
    ...followsImage ? [] : ["--workdir=/"],
    ...flag("entrypoint", program),
    spec.image,
    ...args as string[],
  ];
}

/** Under rootless podman the user is root inside, unless keep-id makes them themselves. */
export function userNamespace(engine: EngineFacts, account: Owner): string | undefined {
  return engine.rootless && account.uid !== 0 ? "keep-id" : undefined;
}

/** As `chown` takes it. */
export const ownerText = ({ uid, gid }: Owner): string => `${uid}:${gid}`;
