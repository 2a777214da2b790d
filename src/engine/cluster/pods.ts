/** Makes pods, and the claim that they share. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { randomHex } from "../../../lib/hash.ts";
import { start } from "../../../lib/process.ts";
import { warn } from "../../../lib/report.ts";
import type { ContainerSpec, Group } from "../container.ts";
import type { Cluster } from "../facts.ts";
import type { ExecTarget } from "./exec.ts";
import { type Kubectl, NoSuchClaim, RefusedByPodSecurity } from "./kubectl.ts";
import { mountsOf, sandboxPod, sidePod, volumesOf } from "./manifests.ts";
import { claimOf } from "./metadata.ts";
import {
  AGENT,
  COMPANION,
  HELPER,
  idOfContainer,
  idOfVolume,
  isOurImage,
  LABEL,
  objectName,
  VOLUME_ANNOTATION,
} from "../pod_names.ts";
import { type Claim, type Container, hasEnded, isRunningIn, type Pod } from "./objects.ts";
import { withPullable } from "./registry.ts";
import { notePushed, noteUse, readPushed } from "./state.ts";
import { additions } from "./verify.ts";
import { PodWatch, PullFailure } from "./waiting.ts";

/** A helper pod ends by itself after two idle minutes. */
const SURELY_THERE_MS = 60_000;

export const LOWER_POD_SECURITY =
  "The namespace's Pod Security level forbids NET_ADMIN, which two containers of ours need to close " +
  "the network. The agent's never has it. Use a namespace with the label " +
  "pod-security.kubernetes.io/enforce=privileged.";

export function volumesIn(claim: Claim | undefined, state: "kept" | "removed"): string[] {
  return Object.entries(claim?.metadata.annotations ?? {})
    .filter(([key, value]) => key.startsWith(VOLUME_ANNOTATION) && value === state)
    .map(([key]) => key.slice(VOLUME_ANNOTATION.length));
}

async function objectsOf(kubectl: Kubectl, id: string): Promise<{ pods: Pod[]; claim?: Claim }> {
  const all = await kubectl.list<Pod | Claim>("pods,persistentvolumeclaims", `${LABEL.id}=${id}`);
  return {
    pods: all.filter((it) => it.kind === "Pod"),
    claim: all.find((it) => it.kind === "PersistentVolumeClaim"),
  };
}

async function annotate(kubectl: Kubectl, id: string, changes: readonly string[]): Promise<Claim> {
  const name = objectName(kubectl.cluster, id);
  const pairs = changes.map((it) => VOLUME_ANNOTATION + it);
  return JSON.parse(
    await kubectl.run(["annotate", "pvc", name, ...pairs, "--overwrite", "-ojson"]),
  );
}

/** kubectl prints one object after another, each closed by a brace in the first column. */
function objectsIn(text: string): (Pod | Claim)[] {
  return text.split(/(?<=^\})\n/m).filter((it) => it.trim()).map((it) => JSON.parse(it))
    .flatMap((it) => it.items ?? it);
}

/** `claim` is made with it if it has no uid. A pod that is not what we asked for is deleted. */
async function runPod(kubectl: Kubectl, pod: Pod, claim?: Claim): Promise<Pod> {
  const { cluster, facts } = kubectl;
  const { name } = pod.metadata;
  const pushed = await withPullable(cluster, pod);
  const missing = [...pod.spec.initContainers, ...pod.spec.containers].map((it) => it.image)
    .find(isOurImage);
  if (missing) {
    throw new Failure(
      `${missing} has not been pushed for this cluster`,
      "`sandbox build` does that.",
    );
  }
  using watch = new PodWatch(kubectl, name);
  await noteUse(facts, true);
  const items = claim && !claim.metadata.uid ? [claim, pod] : [pod];
  const made = await kubectl.run(["create", "--validate=false", "--filename=-", "--output=json"], {
    apiVersion: "v1",
    kind: "List",
    items,
  }).then(objectsIn, (error) => {
    throw error instanceof RefusedByPodSecurity
      ? new Failure(error.message, LOWER_POD_SECURITY)
      : error;
  });
  // Again, since a `down` elsewhere may have found the namespace empty meanwhile.
  await noteUse(facts, true);
  try {
    const added = additions(pod, made.at(-1) as Pod);
    if (added.length) {
      throw new Failure(
        `the cluster gave the pod more than was asked for: ${added.join(", ")}`,
        "Use a namespace that its admission webhooks leave alone.",
      );
    }
    const used = made.length > 1 ? made[0] : claim;
    return await watch.running(made.at(-1) as Pod, used?.metadata);
  } catch (error) {
    await kubectl.deletePods([name]).catch((it) => warn(`${name} is left: ${describeError(it)}`));
    const lost = error instanceof PullFailure && error.image;
    if (![...pushed.values()].some((it) => it.pullable === lost)) throw error;
    for (const name of pushed.keys()) await notePushed(cluster, name);
    throw new Failure(
      `${describeError(error)} If it was deleted there, the next start pushes it again.`,
    );
  }
}

/** This process's helper pods, by what they hold. They go when it ends. */
const helpers = new Map<string, { kubectl: Kubectl; id?: string; name: string; usedAt: number }>();

function dismissHelpers(id?: string): void {
  for (const [key, { kubectl, name, ...helper }] of helpers) {
    if (id && helper.id !== id) continue;
    helpers.delete(key);
    const quiet = { stdin: "null", stdout: "null", stderr: "null", detached: true } as const;
    start(kubectl.argv("delete", "pod", name, "--ignore-not-found", "--wait=false"), quiet).unref();
  }
}

addEventListener("unload", () => dismissHelpers());

async function claimFor(
  kubectl: Kubectl,
  id: string,
  existing: Claim | undefined,
  pod: Pod,
  labels: Record<string, string> | undefined,
): Promise<Claim> {
  if (existing?.metadata.deletionTimestamp || !existing && !labels) {
    throw new Failure(
      `the claim ${
        objectName(kubectl.cluster, id)
      } has been deleted, and the sandbox's files with it`,
      "`sandbox down --discard-pending --purge` removes what is left.",
    );
  }
  if (!existing) return claimOf(kubectl.cluster, id, labels!, volumesOf(pod));
  const added = volumesOf(pod).filter((it) => !volumesIn(existing, "kept").includes(it));
  return added.length && labels
    ? await annotate(kubectl, id, added.map((it) => `${it}=kept`))
    : existing;
}

/** For a sandbox that has neither yet. An image that is still to be pushed keeps its own name. */
export async function plannedObjects(cluster: Cluster, group: Group): Promise<(Claim | Pod)[]> {
  const { name, labels } = group.main;
  const pod = sandboxPod(cluster, group);
  await withPullable(cluster, pod);
  return [claimOf(cluster, idOfContainer(name!), labels!, volumesOf(pod)), pod];
}

export async function startGroup(kubectl: Kubectl, group: Group): Promise<Pod> {
  const id = idOfContainer(group.main.name!);
  const name = objectName(kubectl.cluster, id);
  dismissHelpers(id);
  const { pods, claim } = await objectsOf(kubectl, id);
  await kubectl.deletePods(
    pods.filter((it) => hasEnded(it) || it.metadata.name === name).map((it) => it.metadata.name),
  );
  const removed = volumesIn(claim, "removed");
  const pod = sandboxPod(kubectl.cluster, group, removed);
  const running = await runPod(
    kubectl,
    pod,
    await claimFor(kubectl, id, claim, pod, group.main.labels),
  );
  const gone = removed.filter((it) => !volumesOf(pod).includes(it));
  if (gone.length) await annotate(kubectl, id, gone.map((it) => `${it}-`));
  return running;
}

/** The agent's own container has more than was asked for, but nothing that is not the agent's. */
function suits({ name, image, volumeMounts = [] }: Container, spec: ContainerSpec): boolean {
  const own = volumeMounts.filter(({ subPath }) => subPath);
  const asked = mountsOf(spec);
  return name !== COMPANION && image === spec.image && asked.length > 0 &&
    (name === AGENT ? !!spec.user : own.length === asked.length) &&
    asked.every(({ subPath, mountPath }) =>
      own.some((it) => it.subPath === subPath && it.mountPath === mountPath)
    );
}

/**
 * A running container that is like `spec`: one of the sandbox's pod, or else of a helper pod, which is
 * kept for the next such call. With `labels`, the claim is made if there is none.
 */
export async function execTargetFor(
  kubectl: Kubectl,
  spec: ContainerSpec,
  labels?: Record<string, string>,
): Promise<ExecTarget> {
  const { cluster } = kubectl;
  const { image, binds = [], user, caps } = spec;
  const id = binds[0] && idOfVolume(binds[0].source);
  const key = JSON.stringify([kubectl.facts.endpoint, image, binds, user, caps]);
  const helper = helpers.get(key);
  if (helper && performance.now() - helper.usedAt < SURELY_THERE_MS) {
    helper.usedAt = performance.now();
    return { pod: helper.name, container: HELPER };
  }
  const { pods = [], claim } = id ? await objectsOf(kubectl, id) : {};
  const main = pods.find((it) => it.metadata.labels?.[LABEL.role] === "sandbox");
  const pullable = (await readPushed(cluster, image))?.pullable ?? image;
  const like = main?.spec.containers.find((it) =>
    isRunningIn(main, it.name) && suits(it, { ...spec, image: pullable })
  );
  if (like) return { pod: main!.metadata.name, container: like.name };

  const name = `${objectName(cluster, id ?? "side")}-${randomHex(3)}`;
  const node = pods.find((it) => !hasEnded(it) && !it.metadata.deletionTimestamp)?.spec.nodeName;
  const pod = sidePod(cluster, spec, { name, id, node });
  await runPod(kubectl, pod, id ? await claimFor(kubectl, id, claim, pod, labels) : undefined);
  const before = helpers.get(key);
  if (before) helpers.set(before.name, before);
  helpers.set(key, { kubectl, id, name, usedAt: performance.now() });
  return { pod: name, container: HELPER };
}

/** Its files go at the next start, or with the claim, which goes with its last volume. */
export async function removeVolume(kubectl: Kubectl, name: string): Promise<void> {
  const id = idOfVolume(name);
  const claim = await annotate(kubectl, id, [`${name}=removed`]).catch((error) => {
    if (!(error instanceof NoSuchClaim)) throw error;
  });
  if (!claim || volumesIn(claim, "kept").length) return;
  for (const [key, helper] of helpers) if (helper.id === id) helpers.delete(key);
  const ours = `${LABEL.installation}=${kubectl.cluster.installation},${LABEL.id}=${id}`;
  await kubectl.run(["delete", "pods,pvc", `--selector=${ours}`, "--grace-period=1"]);
  if (!(await kubectl.list("pods,pvc")).length) await noteUse(kubectl.facts, false);
}
