/** What our objects in a cluster are called, and what is where in a pod. */

import { Failure } from "../../lib/errors.ts";
import type { Cluster } from "./facts.ts";

/** Every pod's first step runs in this image, and takes a static shell and an init from it. */
export const POD_HELPER = "localhost/ws-pod-helper:1";
export const POD_HELPER_PACKAGES = ["busybox-static", "tini"];

/** Containers of a pod. A helper pod has only the last. */
export const AGENT = "agent";
export const COMPANION = "companion";
export const HELPER = "side";

export const TOOLS = "/.pod/bin";
export const BUSYBOX = `${TOOLS}/busybox`;
/** In memory, and root's alone: variables wait here, since a pod's own are stored in the cluster. */
export const NOTES = "/.pod/notes";

export const LABEL = {
  installation: "sandbox.installation",
  id: "sandbox.id",
  owner: "sandbox.owner",
  /** "sandbox", or "side" for a pod that works on a sandbox's volumes for a moment. */
  role: "sandbox.role",
};

/** On a pod: the names by which the rest of the program knows its containers. */
export const NAMES_ANNOTATION = "sandbox.containers";
/** On a claim, before a volume's name. The value is "kept", or "removed" until its files have gone. */
export const VOLUME_ANNOTATION = "volume.sandbox/";

/** Every volume's name starts with its sandbox's id, and every container's ends with it. */
export function idOfVolume(name: string): string {
  const id = /^ws-([\da-f]{12})-/.exec(name)?.[1];
  if (!id) throw new Failure(`a cluster has no place for the volume ${name}`);
  return id;
}

export function idOfContainer(name: string): string {
  const id = /-([\da-f]{12})(-net|-link)?$/.exec(name)?.[1];
  if (!id) throw new Failure(`a cluster has no place for the container ${name}`);
  return id;
}

/** A sandbox's pod and its one claim have the same name. */
export const objectName = ({ installation }: Cluster, id: string): string =>
  `ws-${id}-${installation}`;

/** Our own images have a name on the builder, and another in the registry. */
export const isOurImage = (reference: string): boolean => reference.startsWith("localhost/ws-");
