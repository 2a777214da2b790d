/** How back ends differ. The rest of the program asks this, and not which of them it has. */

import { POD_HELPER, POD_HELPER_PACKAGES } from "./pod_names.ts";
import type { EngineFacts } from "./facts.ts";

export interface Traits {
  /** A container that is stopped keeps its files, and can be started again. */
  keepsStopped: boolean;
  /** A sandbox's containers are made in one go, with their volumes, and none can be added. */
  startsAsOne: boolean;
  /** It could mount a folder of ours, so the ids of users matter. */
  sharesFiles: boolean;
  /** Other people use it too, and may take away our right to. */
  hasOtherUsers: boolean;
  /** An empty volume gets what the image has at its place. */
  fillsVolumes: boolean;
  /** It runs only what it has been told to pull or build. */
  keepsImages: boolean;
  /** An `exec` can name its user. Otherwise root starts each command, and becomes that user. */
  execsAsUser: boolean;
  /** An `exec` gives all of its output to a reader that is slow, with no help from us. */
  hasWholeOutput: boolean;
  /** An `exec` exits with 1 when the engine has gone, just as a command may. */
  hidesLostEngine: boolean;
  /** It knows the user only as the container's root. */
  isUserRoot: boolean;
  /** It writes /etc/hosts, one for all containers of a network. Otherwise we do. */
  writesHosts: boolean;
  /** A container gets the host name of the one whose network it joins, and may have no other. */
  handsOnHostname: boolean;
  /** Its client gives each container the proxy variables from its own config. */
  addsProxyVariables: boolean;
  /** A seccomp profile's path is one of this machine's, since its client or engine reads it here. */
  readsProfileHere: boolean;
  /** It needs no program of ours or of this machine's as a container's init. */
  bringsInit: boolean;
  /** A cluster's have names of their own, since its builder may be running sandboxes too. */
  images: { helper: string; program: string; helperPackages: readonly string[] };
}

export function traitsOf({ name, remote, rootless, cluster }: EngineFacts): Traits {
  const isDocker = name === "docker";
  return {
    keepsStopped: !cluster,
    startsAsOne: !!cluster,
    sharesFiles: !cluster,
    hasOtherUsers: !!cluster,
    fillsVolumes: !cluster,
    keepsImages: !cluster,
    execsAsUser: !cluster,
    hasWholeOutput: !cluster,
    hidesLostEngine: isDocker,
    isUserRoot: isDocker && rootless,
    writesHosts: isDocker || remote && !cluster,
    handsOnHostname: isDocker,
    addsProxyVariables: isDocker,
    readsProfileHere: isDocker || !remote,
    bringsInit: isDocker || remote,
    images: cluster
      ? {
        helper: POD_HELPER,
        program: "localhost/ws-pod-program",
        helperPackages: POD_HELPER_PACKAGES,
      }
      : { helper: "localhost/ws-helper:1", program: "localhost/ws-program", helperPackages: [] },
  };
}
