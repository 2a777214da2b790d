/** What `doctor` can learn of a cluster without starting a pod. */

import { type Failure } from "../../lib/errors.ts";
import { attempt } from "../../lib/process.ts";
import { Kubectl, RefusedByPodSecurity } from "../engine/cluster/kubectl.ts";
import { sidePod } from "../engine/cluster/manifests.ts";
import { POD_HELPER } from "../engine/pod_names.ts";
import { LOWER_POD_SECURITY } from "../engine/cluster/pods.ts";
import { clusterAddresses } from "../engine/cluster/probe.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { openEngine } from "../engine/select/open.ts";
import { helperContainer } from "../image/helper.ts";
import { ownProgram } from "../image/own_program.ts";
import { type Finding, isLack, lack, lackFrom, note, ok } from "./finding.ts";

/** The Role in docs/kubernetes.md. */
const RIGHTS: Record<string, string[]> = {
  "pods": ["create", "delete", "get", "list", "watch"],
  "pods/exec": ["create", "get"],
  "persistentvolumeclaims": ["create", "delete", "get", "list", "patch", "watch"],
  "events": ["list"],
};

/** One kubectl asks all of the questions. */
async function rights(kubectl: Kubectl): Promise<Finding> {
  const { namespace } = kubectl.cluster;
  const asked = Object.entries(RIGHTS).flatMap(([what, verbs]) =>
    verbs.map((verb) => [verb, what])
  );
  const items = asked.map(([verb, what]) => {
    const [resource, subresource] = what!.split("/");
    return {
      apiVersion: "authorization.k8s.io/v1",
      kind: "SelfSubjectAccessReview",
      spec: { resourceAttributes: { namespace, verb, resource, subresource } },
    };
  });
  const answers = await kubectl.run(
    ["create", "--validate=false", "--filename=-", "--output=jsonpath={.status.allowed},"],
    { apiVersion: "v1", kind: "List", items },
  );
  const missing = asked.filter((_, index) => answers.split(",")[index] !== "true");
  return missing.length
    ? lack(
      "rights",
      `in the namespace ${namespace} you may not: ${missing.map((it) => it.join(" ")).join(", ")}`,
      "Ask for the Role in docs/kubernetes.md.",
    )
    : ok("rights", "you may make pods and claims, and run commands in pods");
}

async function admission(kubectl: Kubectl): Promise<Finding> {
  const spec = { image: POD_HELPER, command: [], network: "none" };
  const pod = sidePod(kubectl.cluster, spec, { name: "ws-trial" });
  try {
    await kubectl.run(["create", "--validate=false", "--dry-run=server", "--filename=-"], pod);
    return ok("security", "the namespace admits our pods");
  } catch (error) {
    const said = (error as Failure).message.replace(/^.*? status \d+: /, "");
    const isLevel = error instanceof RefusedByPodSecurity;
    return lack("security", said, isLevel ? LOWER_POD_SECURITY : "Use a namespace that admits it.");
  }
}

/** Volumes that were made by hand need no class, so only a trial can say that storage is missing. */
async function storage(kubectl: Kubectl): Promise<Finding[]> {
  const { code, stdout } = await attempt(kubectl.argv("get", "storageclasses", "--output=json"));
  if (code !== 0) return [];
  const classes: { metadata: { name: string; annotations?: Record<string, string> } }[] =
    JSON.parse(stdout).items;
  const { storageClass } = kubectl.cluster;
  const used = classes.find(({ metadata: { name, annotations } }) =>
    storageClass
      ? name === storageClass
      : annotations?.["storageclass.kubernetes.io/is-default-class"] === "true"
  );
  if (used) return [ok("storage", `claims get the class ${used.metadata.name}`)];
  const names = classes.map(({ metadata }) => metadata.name).join(", ");
  return [note(
    "storage",
    `the cluster has no ${
      storageClass ? `storage class ${storageClass}` : "default storage class"
    }`,
    names ? `Set kubernetes.storage-class to one of ${names}.` : "Ask its operator for one.",
  )];
}

async function addresses(facts: EngineFacts): Promise<Finding> {
  return (await clusterAddresses(facts)).isWhole
    ? ok("addresses", "the gateway knows the cluster's nodes and services, to close them")
    : note(
      "addresses",
      "nodes and service ranges cannot be listed. A pod has no way to them, but through the gateway " +
        "it may reach a public address of theirs, as anyone on your network can",
      "Ask for the ClusterRole in docs/kubernetes.md.",
    );
}

async function registry(facts: EngineFacts): Promise<Finding> {
  try {
    await ownProgram(openEngine(facts), helperContainer(facts, "helper-built"));
    return ok("registry", `our images have been pushed to ${facts.cluster!.registry}`);
  } catch (error) {
    return lackFrom("registry", error);
  }
}

export async function clusterNeeds(facts: EngineFacts): Promise<Finding[]> {
  const kubectl = new Kubectl(facts);
  const allowed = await rights(kubectl);
  if (isLack(allowed)) return [allowed];
  const found = await Promise.all([admission(kubectl), storage(kubectl), addresses(facts)]);
  return [allowed, ...found.flat(), await registry(facts)];
}
