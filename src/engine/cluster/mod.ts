/**
 * Kubernetes, through the user's kubectl. A sandbox is one pod and one claim, and its volumes are
 * folders of that claim. A pod cannot be stopped and kept, so stopping deletes it.
 */

import { Failure } from "../../../lib/errors.ts";
import { type Argv, run } from "../../../lib/process.ts";
import type { ContainerSpec, Group, Owner } from "../container.ts";
import type {
  Builder,
  ContainerInfo,
  Creation,
  Engine,
  ExecOptions,
  FolderReader,
  ImageInfo,
} from "../engine.ts";
import type { EngineFacts } from "../facts.ts";
import {
  type ExecTarget,
  exportsOf,
  leaveNote,
  pipedArgv,
  plainArgv,
  terminalArgv,
} from "./exec.ts";
import { Kubectl } from "./kubectl.ts";
import {
  AGENT,
  BUSYBOX,
  COMPANION,
  idOfContainer,
  idOfVolume,
  LABEL,
  NAMES_ANNOTATION,
  objectName,
  POD_HELPER,
} from "../pod_names.ts";
import { type Claim, hasEnded, isRunningIn, type Pod } from "./objects.ts";
import type { ClusterAddresses } from "./probe.ts";
import { helperSpec, volumeAt } from "../helpers.ts";

/** The holder and the companion are one container there. */
const containerFor = (name: string): string => /-(net|link)$/.test(name) ? COMPANION : AGENT;

/** Enough to show a repository. The tools are as old as the container. */
const CHANGES = `${BUSYBOX} find / -xdev -newer ${BUSYBOX} \\
  \\( -name .git -o -name objects -o -name refs -o -name HEAD \\) | ${BUSYBOX} sed 's/^/A /'`;

/** A link of a laptop that slept is still open at this end, and its companion holds the ports. */
const AS_THE_ONLY_ONE = ["/bin/sh", "-c", 'kill -s KILL -- -1 2>/dev/null; exec "$@"', "sh"];

function containersOf(pod: Pod): ContainerInfo[] {
  const { metadata: { uid, labels, annotations = {} }, status } = pod;
  const names: string[] = JSON.parse(annotations[NAMES_ANNOTATION] ?? "[]");
  const log = status?.initContainerStatuses?.[0]?.state?.terminated?.message?.split(/\s+/) ?? [];
  const nodes = [status?.hostIP ?? [], status?.hostIPs?.map(({ ip }) => ip) ?? []].flat();
  return names.map((name) => ({
    id: name,
    name,
    isRunning: isRunningIn(pod, containerFor(name)),
    isPaused: false,
    // It only tells this pod from the next of its name.
    pid: parseInt(uid!.slice(0, 8), 16),
    resolvConf: "",
    network: names[1] && containerFor(name) === AGENT ? `container:${names[1]}` : "none",
    labels: { ...annotations, ...labels },
    // A pod is compared with its manifest when it is made, and cannot be changed after.
    bindTargets: [],
    openings: [],
    surroundings: { addresses: [...nodes, ...log], hasIpv6: log.includes("::1/128") },
  }));
}

export class ClusterEngine implements Engine {
  readonly #kubectl: Kubectl;
  /** Those of a claim that has been asked for. It is made with the first pod that mounts it. */
  #claimLabels?: Record<string, string>;
  #started?: { group: Creation["group"]; pod: Promise<Pod> };

  constructor(readonly facts: EngineFacts) {
    this.#kubectl = new Kubectl(facts);
  }

  #target(name: string): ExecTarget {
    const pod = objectName(this.#kubectl.cluster, idOfContainer(name));
    return { pod, container: containerFor(name) };
  }

  async builder(base?: string): Promise<Builder> {
    return (await import("./registry.ts")).builderFor(this.#kubectl.cluster, base);
  }

  async publish(reference: string): Promise<void> {
    await (await import("./registry.ts")).push(this.#kubectl.cluster, reference);
  }

  async images(references: readonly string[]): Promise<ImageInfo[]> {
    const { readPushed } = await import("./state.ts");
    const all = references.map((it) => readPushed(this.#kubectl.cluster, it));
    return (await Promise.all(all)).filter((it) => it !== undefined);
  }

  async containers(names: readonly string[]): Promise<ContainerInfo[]> {
    if (!names.length) return [];
    const ids = [...new Set(names.map(idOfContainer))];
    const pods = await this.#kubectl.list<Pod>("pods", `${LABEL.id} in (${ids})`);
    return pods.flatMap(containersOf).filter(({ name }) => names.includes(name));
  }

  async labelled(kind: "container" | "volume", label: string): Promise<string[]> {
    if (kind === "container") {
      return (await this.#kubectl.list<Pod>("pods", label)).flatMap(containersOf).map((it) =>
        it.id
      );
    }
    const { volumesIn } = await import("./pods.ts");
    return (await this.#kubectl.list<Claim>("pvc", label)).flatMap((it) => volumesIn(it, "kept"));
  }

  async spentContainers(): Promise<string[]> {
    const pods = await this.#kubectl.list<Pod>("pods", `${LABEL.role}=side`);
    return pods.filter(hasEnded).map(({ metadata }) => `pod/${metadata.name}`);
  }

  async start(name: string, _: string, creation?: Creation): Promise<ContainerInfo | undefined> {
    if (!creation) throw new Failure("a pod that has been stopped cannot be started again");
    const { group, env = {} } = creation;
    const { startGroup } = await import("./pods.ts");
    if (this.#started?.group !== group) {
      this.#started = { group, pod: startGroup(this.#kubectl, group) };
    }
    const pod = await this.#started.pod;
    const variables = exportsOf(env);
    if (variables) await leaveNote(this.#kubectl, this.#target(name), "variables", variables);
    return containersOf(pod).find((it) => it.name === name);
  }

  execArgv(container: string, argv: Argv, options: ExecOptions = {}): string[] {
    const make = options.terminal ? terminalArgv : pipedArgv;
    return make(this.#kubectl, this.#target(container), argv, options);
  }

  async throwawayArgv(spec: ContainerSpec): Promise<string[]> {
    const joined = /^container:(.+)/.exec(spec.network)?.[1];
    if (joined) {
      const target = { ...this.#target(joined), container: COMPANION };
      return spec.name
        ? plainArgv(this.#kubectl, target, [...AS_THE_ONLY_ONE, ...spec.command])
        : pipedArgv(this.#kubectl, target, spec.command);
    }
    const { execTargetFor } = await import("./pods.ts");
    const target = await execTargetFor(this.#kubectl, spec, this.#claimLabels);
    const [uid = 0, gid = 0] = spec.user?.split(":").map(Number) ?? [];
    // The others run as that user from the start.
    const user = target.container === AGENT ? { uid, gid } : undefined;
    return pipedArgv(this.#kubectl, target, spec.command, { user });
  }

  async changes(container: string): Promise<string> {
    if (!(await this.containers([container]))[0]?.isRunning) return "";
    const argv = this.execArgv(container, [BUSYBOX, "sh", "-c", CHANGES]);
    return (await run(argv, { maxBytes: 64 * 1024 * 1024, timeoutMs: 120_000 })).stdout;
  }

  commit(): Promise<string> {
    return Promise.reject(new Failure("what a pod holds outside its volumes cannot be kept"));
  }

  async reader(_: string, volumes: readonly string[]): Promise<FolderReader> {
    const spec = helperSpec(this, "fileReader", [], {
      root: { image: POD_HELPER, binds: [] },
      mounts: volumes.map((it) => volumeAt(it, `/${it}`)),
    });
    const target = await (await import("./pods.ts")).execTargetFor(this.#kubectl, spec);
    return {
      argv: (folder) =>
        pipedArgv(this.#kubectl, target, ["tar", "-c", "--format=pax", "-C", folder, "."]),
      [Symbol.asyncDispose]: () => Promise.resolve(),
    };
  }

  unpause(): Promise<void> {
    return Promise.resolve();
  }

  /** There is no such call. What counts is whether the cluster has one running all the same. */
  async restart(name: string): Promise<boolean> {
    return (await this.containers([name])).some(({ isRunning }) => isRunning);
  }

  stop(name: string, graceSeconds: number): Promise<void> {
    return this.#kubectl.deletePods([this.#target(name).pod], graceSeconds);
  }

  removeContainers(names: readonly string[]): Promise<void> {
    // The companion is a process there, which the next one ends.
    const pods = names.filter((it) => !it.endsWith("-link"))
      .map((it) => it.startsWith("pod/") ? it.slice(4) : this.#target(it).pod);
    return this.#kubectl.deletePods([...new Set(pods)]);
  }

  ensureVolume(_: string, labels: Record<string, string>, owner?: Owner): Promise<boolean> {
    this.#claimLabels = labels;
    return Promise.resolve(!!owner);
  }

  async removeVolume(name: string): Promise<void> {
    await (await import("./pods.ts")).removeVolume(this.#kubectl, name);
  }

  async manifests(group: Group): Promise<object[]> {
    return (await import("./pods.ts")).plannedObjects(this.#kubectl.cluster, group);
  }

  async ownAddresses(): Promise<ClusterAddresses> {
    return (await import("./probe.ts")).clusterAddresses(this.facts);
  }

  describeVolume(name: string): string {
    const { cluster } = this.#kubectl;
    const claim = objectName(cluster, idOfVolume(name));
    return `mount the claim ${claim} of the namespace ${cluster.namespace} in a pod, and read ${name}/`;
  }
}
