/** Waits for a pod to run, and says why if it does not. */

import { Failure } from "../../../lib/errors.ts";
import { linesOf } from "../../../lib/lines.ts";
import { signal, start } from "../../../lib/process.ts";
import { progress } from "../../../lib/report.ts";
import { printableLine } from "../../../lib/text.ts";
import { sleep, Wakeup } from "../../../lib/time.ts";
import type { Kubectl } from "./kubectl.ts";
import { AGENT } from "../pod_names.ts";
import { type ClusterEvent, hasEnded, isRunningIn, type Pod } from "./objects.ts";

const LOOK_MS = 3000;
/** How long a pod may have no node while nothing is being done about that. An autoscaler looks every 10 s. */
const UNSCHEDULED_MS = 25_000;
const QUIET_MS = 8000;
const LONGEST_MS = 15 * 60_000;

/** The events by which an autoscaler says that a node is coming, and a provisioner a volume. */
const SCALING = /^(TriggeredScaleUp|Nominated)$/;
const PROVISIONING = /^(Provisioning|ExternalProvisioning|ProvisioningSucceeded)$/;
const ABOUT_STORAGE = /PersistentVolumeClaim|persistent volume/i;

function isBeingProvided(why: string, events: readonly ClusterEvent[]): boolean {
  const has = (pattern: RegExp) => events.some(({ reason }) => pattern.test(reason));
  return has(SCALING) ||
    ABOUT_STORAGE.test(why) && has(PROVISIONING) && !has(/^ProvisioningFailed$/);
}

export class PullFailure extends Failure {
  constructor(readonly image: string, why: string) {
    super(
      `the cluster cannot pull ${image}: ${why}`,
      "Check the name, and that the nodes may read that registry.",
    );
  }
}

/** Throws for what will not mend by itself. */
function failIfStuck(pod: Pod): void {
  const { initContainerStatuses = [], containerStatuses = [], message } = pod.status ?? {};
  if (pod.metadata.deletionTimestamp) throw new Failure("the pod was deleted while it started");
  for (const { name, state } of [...initContainerStatuses, ...containerStatuses]) {
    const { reason = "", message = reason } = state?.waiting ?? state?.terminated ?? {};
    const why = printableLine(message.trim().slice(-1000));
    const main = pod.spec.containers.find((it) => it.name === name);
    if (/ImagePull|ImageName|ImageNeverPull/.test(reason)) {
      throw new PullFailure((main ?? pod.spec.initContainers[0]!).image, why);
    }
    if (
      /^(Create|Run)Container/.test(reason) || state?.terminated?.exitCode ||
      main && state?.terminated
    ) {
      throw new Failure(
        `the pod's container ${name} did not start: ${why}`,
        name === AGENT ? "The image needs /bin/sh and sleep." : undefined,
      );
    }
  }
  if (hasEnded(pod)) throw new Failure(`the pod has ended: ${printableLine(message ?? "")}`);
}

function unschedulable(why: string, events: readonly ClusterEvent[]): Failure {
  const isStorage = ABOUT_STORAGE.test(why);
  const said = events.filter(({ reason }) => /^(FailedBinding|ProvisioningFailed)$/.test(reason));
  return new Failure(
    printableLine(`the pod cannot be scheduled: ${said.at(-1)?.message ?? why}`),
    isStorage
      ? "Set kubernetes.storage-class to one that `kubectl get storageclass` lists."
      : "Check kubernetes.node-selector and [resources] against what the nodes have.",
  );
}

/** Started before the pod is created, since that takes kubectl a moment too. */
export class PodWatch implements Disposable {
  readonly #wakeup = new Wakeup();
  readonly #seen = new Map<string, Pod>();
  #client?: Deno.ChildProcess;
  #isOver = false;

  constructor(readonly kubectl: Kubectl, readonly name: string) {
    this.#follow();
  }

  async #follow(): Promise<void> {
    const path = `/api/v1/namespaces/${this.kubectl.cluster.namespace}/pods`;
    const argv = this.kubectl.argv(
      "get",
      `--raw=${path}?watch=1&fieldSelector=metadata.name%3D${this.name}`,
    );
    // The API server may be restarted meanwhile.
    for (; !this.#isOver; this.#isOver || await sleep(500)) {
      this.#client = start(argv, { stdin: "null", stdout: "piped", stderr: "null" });
      try {
        for await (const line of linesOf(this.#client.stdout, 16 * 1024 * 1024)) {
          const { type, object }: { type: string; object: Pod } = JSON.parse(line);
          if (type === "DELETED") object.metadata.deletionTimestamp ??= "now";
          if (type !== "ERROR") this.#seen.set(object.metadata.uid!, object);
          this.#wakeup.signal();
        }
      } catch { /* It is started again. */ }
      signal(this.#client, "SIGKILL");
    }
  }

  /** The pod's and the claim's. A user who may not read them only learns less. */
  async #events(claim: string | undefined, uids: readonly string[]): Promise<ClusterEvent[]> {
    const about = (name: string) =>
      this.kubectl.run(["get", "events", `--field-selector=involvedObject.name=${name}`, "-ojson"])
        .then((text): ClusterEvent[] => JSON.parse(text).items, () => []);
    const all = await Promise.all([...new Set([this.name, claim ?? this.name])].map(about));
    return all.flat().filter(({ involvedObject }) => uids.includes(involvedObject.uid));
  }

  async running(made: Pod, claim?: { name: string; uid?: string }): Promise<Pod> {
    const began = performance.now();
    const told = new Set<string>();
    for (let looked = began;; await this.#wakeup.wait(1000)) {
      const pod = this.#seen.get(made.metadata.uid!) ?? made;
      if (pod.spec.containers.every(({ name }) => isRunningIn(pod, name))) return pod;
      failIfStuck(pod);
      const now = performance.now();
      if (now - looked < LOOK_MS * (now - began > UNSCHEDULED_MS + QUIET_MS ? 3 : 1)) continue;
      looked = now;
      const why = pod.status?.conditions
        ?.find(({ type, status }) => type === "PodScheduled" && status === "False")?.message;
      if (!why && now - began < QUIET_MS) continue;
      const events = await this.#events(claim?.name, [made.metadata.uid!, claim?.uid ?? ""]);
      if (why && !isBeingProvided(why, events) && now - began > UNSCHEDULED_MS) {
        throw unschedulable(why, events);
      }
      const news = events.filter(({ type, reason }) =>
        type === "Warning" || reason === "Pulling" || SCALING.test(reason)
      ).map(({ message }) => printableLine(message));
      for (const line of new Set(news).difference(told)) {
        told.add(line);
        progress(`Waiting for the pod: ${line}`);
      }
      if (now - began > LONGEST_MS) {
        throw new Failure(
          `the pod did not start in 15 minutes: ${news.at(-1) ?? "nothing says why"}`,
        );
      }
    }
  }

  [Symbol.dispose](): void {
    this.#isOver = true;
    if (this.#client) signal(this.#client, "SIGKILL");
  }
}
