/** From a group of containers to a pod. No I/O here. */

import { Failure } from "../../../lib/errors.ts";
import { sizeInBytes } from "../../config/tables/names.ts";
import {
  type ContainerSpec,
  type Group,
  type Owner,
  ownerText,
  PROCESS_LIMIT,
} from "../container.ts";
import type { Cluster } from "../facts.ts";
import {
  AGENT,
  BUSYBOX,
  COMPANION,
  HELPER,
  idOfContainer,
  LABEL,
  NAMES_ANNOTATION,
  NOTES,
  objectName,
  POD_HELPER,
  TOOLS,
} from "../pod_names.ts";
import type { Container, ObjectMetadata, Pod, VolumeMount } from "./objects.ts";
import { metadataOf } from "./metadata.ts";
import { joinScripts } from "../../../lib/shell_text.ts";
import ENTER from "./enter.sh" with { type: "text" };
import HOLD_WHILE_USED from "./hold_while_used.sh" with { type: "text" };
import PREPARE from "./prepare.sh" with { type: "text" };

/** The kubelet sets these whatever a pod asks for. */
const SERVICE_VARIABLES: readonly string[] = [
  ...["HOST", "PORT", "PORT_HTTPS"].map((it) => `KUBERNETES_SERVICE_${it}`),
  "KUBERNETES_PORT",
  ...["", "_PROTO", "_PORT", "_ADDR"].map((it) => `KUBERNETES_PORT_443_TCP${it}`),
];

/** Holds the companion's container. It lives through `kill -1`, by which an old companion is ended. */
const HOLD = "trap 'exit 0' TERM; while :; do sleep 2147483647 & wait; done";

/** Without a request, ours would be the first to be evicted. */
const MODEST = { requests: { cpu: "10m", memory: "64Mi" } };

/** A mesh's proxy would be a container that we did not plan, and the pod would be refused. */
const NO_MESH = { "sidecar.istio.io/inject": "false", "linkerd.io/inject": "disabled" };

/** The kubelet reads `$(NAME)` in a command as a variable, and `$$` as one `$`. */
const literally = (argv: readonly string[]): string[] =>
  argv.map((word) => word.replaceAll("$", () => "$$"));

const bytes = (size: string): string => `${Math.ceil(sizeInBytes(size))}`;

function security(caps: readonly string[] = [], user = "0:0"): Container["securityContext"] {
  const [runAsUser, runAsGroup] = user.split(":").map(Number);
  return {
    runAsUser,
    runAsGroup,
    allowPrivilegeEscalation: false,
    capabilities: { drop: ["ALL"], ...caps.length ? { add: [...caps] } : {} },
    seccompProfile: { type: "RuntimeDefault" },
  };
}

/** Each volume is a folder of the claim. */
export function mountsOf({ binds = [] }: Pick<ContainerSpec, "binds">): VolumeMount[] {
  return binds.map(({ source, target, readonly, isVolume }) => {
    if (!isVolume) throw new Failure(`a pod cannot mount ${source}, which is on this machine`);
    return { name: "claim", mountPath: target, subPath: source, ...readonly && { readOnly: true } };
  });
}

function container(name: string, spec: ContainerSpec, more: Partial<Container> = {}): Container {
  return {
    name,
    image: spec.image,
    command: literally(spec.command),
    env: SERVICE_VARIABLES.map((name) => ({ name })),
    securityContext: security(spec.caps, spec.user),
    resources: MODEST,
    terminationMessagePolicy: "FallbackToLogsOnError",
    ...more,
    volumeMounts: [
      { name: "tools", mountPath: TOOLS, readOnly: true },
      ...more.volumeMounts ?? [],
      ...mountsOf(spec),
    ],
  };
}

const held = (spec: ContainerSpec, script: string): ContainerSpec => ({
  ...spec,
  command: [`${TOOLS}/init`, "--", BUSYBOX, "sh", "-c", joinScripts(script), "sh", BUSYBOX],
});

/** What is not understood is refused, since it may be a protection. */
function sysctlsOf(specs: readonly ContainerSpec[]): { name: string; value: string }[] {
  return specs.flatMap(({ extra = [] }) => extra).flatMap((argument) => {
    const [, name, value] = /^--sysctl=([^=]+)=(.*)$/.exec(argument) ?? [];
    if (name) return [{ name, value: value! }];
    if (["--init", "--log-driver=none"].includes(argument)) return [];
    throw new Failure(`a pod has nothing like ${argument}`);
  });
}

export const volumesOf = ({ spec }: Pod): string[] => [
  ...new Set(
    spec.containers.flatMap((it) => it.volumeMounts ?? []).flatMap((it) => it.subPath ?? []),
  ),
];

interface PodParts {
  metadata: ObjectMetadata;
  containers: Container[];
  claim?: string;
  owner?: Owner;
  /** Volumes whose files are to go. */
  removed?: readonly string[];
  volumes?: Pod["spec"]["volumes"];
  more: object;
}

function pod(cluster: Cluster, parts: PodParts): Pod {
  const { metadata, containers, claim, owner, removed = [], volumes = [], more } = parts;
  const inMemory = (name: string) => ({ name, emptyDir: { medium: "Memory", sizeLimit: "16Mi" } });
  const made: Pod = {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { ...metadata, annotations: { ...metadata.annotations, ...NO_MESH } },
    spec: {
      // Only we start a sandbox, since only we can give it its link.
      restartPolicy: "Never",
      automountServiceAccountToken: false,
      enableServiceLinks: false,
      dnsPolicy: "None",
      dnsConfig: { nameservers: ["127.0.0.1"] },
      nodeSelector: { "kubernetes.io/os": "linux", ...cluster.nodeSelector },
      ...more,
      initContainers: [],
      containers,
      volumes: [
        inMemory("tools"),
        inMemory("notes"),
        ...claim ? [{ name: "claim", persistentVolumeClaim: { claimName: claim } }] : [],
        ...volumes,
      ],
    },
  };
  const forEnter = [joinScripts(ENTER), `${PROCESS_LIMIT}`, SERVICE_VARIABLES.join(" ")];
  const args = [TOOLS, NOTES, ...forEnter, owner ? ownerText(owner) : "", removed.join(" ")];
  made.spec.initContainers.push({
    name: "prepare",
    image: POD_HELPER,
    command: literally(["/bin/sh", "-ec", joinScripts(PREPARE), "sh", ...args, ...volumesOf(made)]),
    securityContext: security(["CHOWN", "DAC_OVERRIDE", "FOWNER", "NET_ADMIN"]),
    resources: MODEST,
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts: [
      { name: "tools", mountPath: TOOLS },
      { name: "notes", mountPath: NOTES },
      ...claim ? [{ name: "claim", mountPath: "/claim" }] : [],
    ],
  });
  return made;
}

export function sandboxPod(cluster: Cluster, group: Group, removed: readonly string[] = []): Pod {
  const { holder, main, fixed } = group;
  const name = objectName(cluster, idOfContainer(main.name!));
  const limits = {
    ...main.memory && { memory: bytes(main.memory) },
    ...main.cpus && { cpu: `${Math.round(main.cpus * 1000)}m` },
  };
  const sysctls = sysctlsOf([main, ...holder ? [holder] : []]);
  const names = JSON.stringify([main.name, ...holder ? [holder.name] : []]);
  return pod(cluster, {
    metadata: metadataOf(cluster, name, { ...main.labels, [LABEL.role]: "sandbox" }, {
      [NAMES_ANNOTATION]: names,
      "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
      "karpenter.sh/do-not-disrupt": "true",
    }),
    claim: name,
    owner: fixed!.owner,
    removed,
    containers: [
      container(AGENT, { ...main, command: [`${TOOLS}/init`, "--", ...main.command] }, {
        resources: Object.keys(limits).length ? { limits } : MODEST,
        volumeMounts: [{ name: "notes", mountPath: NOTES }, { name: "shm", mountPath: "/dev/shm" }],
      }),
      container(COMPANION, {
        image: fixed!.companion,
        command: ["/bin/sh", "-c", HOLD],
        network: "none",
        caps: ["NET_ADMIN"],
      }),
      ...fixed!.beside.map((spec, index) => container(`beside-${index}`, held(spec, HOLD))),
    ],
    volumes: [{ name: "shm", emptyDir: { medium: "Memory", sizeLimit: bytes(main.shm!) } }],
    more: { hostname: main.hostname, ...sysctls.length && { securityContext: { sysctls } } },
  });
}

interface HelperPodOptions {
  name: string;
  /** The sandbox whose claim it mounts. */
  id?: string;
  /** Where that claim is in use. */
  node?: string;
}

export function sidePod(
  cluster: Cluster,
  spec: ContainerSpec,
  { name, id, node }: HelperPodOptions,
): Pod {
  const there = { matchFields: [{ key: "metadata.name", operator: "In", values: [node] }] };
  const nodeAffinity = {
    requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [there] },
  };
  return pod(cluster, {
    metadata: metadataOf(cluster, name, { [LABEL.role]: "side", ...id && { [LABEL.id]: id } }, {}),
    claim: id && objectName(cluster, id),
    containers: [container(HELPER, held(spec, HOLD_WHILE_USED))],
    more: { terminationGracePeriodSeconds: 1, ...node && { affinity: { nodeAffinity } } },
  });
}
