/** The labels by which we know our objects, and the claim, which is little else. */

import type { Cluster } from "../facts.ts";
import { LABEL, objectName, VOLUME_ANNOTATION } from "../pod_names.ts";
import type { Claim, ObjectMetadata } from "./objects.ts";

export function metadataOf(
  cluster: Cluster,
  name: string,
  all: Record<string, string>,
  annotations: Record<string, string>,
): ObjectMetadata {
  // A path is no value for a label.
  const isLabel = ([key]: [string, string]) => Object.values(LABEL).includes(key);
  const entries = Object.entries({ ...all, [LABEL.installation]: cluster.installation });
  return {
    name,
    labels: Object.fromEntries(entries.filter(isLabel)),
    annotations: { ...Object.fromEntries(entries.filter((it) => !isLabel(it))), ...annotations },
  };
}

export function claimOf(
  cluster: Cluster,
  id: string,
  labels: Record<string, string>,
  volumes: readonly string[],
): Claim {
  const kept = Object.fromEntries(volumes.map((it) => [VOLUME_ANNOTATION + it, "kept"]));
  return {
    apiVersion: "v1",
    kind: "PersistentVolumeClaim",
    metadata: metadataOf(cluster, objectName(cluster, id), labels, kept),
    spec: {
      accessModes: ["ReadWriteOnce"],
      storageClassName: cluster.storageClass,
      resources: { requests: { storage: `${cluster.storageBytes}` } },
    },
  };
}
