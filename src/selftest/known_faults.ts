/** Set-ups that are known to break containers such as ours, though the engine answers. */

import { stat } from "../../lib/files.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { type Finding, lack } from "./finding.ts";

export function knownFaults(
  { rootless, remote, volumeFolder, runtime }: EngineFacts,
  exists: (path: string) => unknown = stat,
): Finding[] {
  const faults = [
    volumeFolder?.startsWith("/var/snap/docker/") && lack(
      "snap",
      "this docker is a snap, whose AppArmor profile does not allow no-new-privileges",
      "Install docker.io or podman with apt, and remove the snap.",
    ),
    !rootless && !remote && runtime === "crun" && exists("/etc/apparmor.d/crun") && lack(
      "apparmor",
      "as root, crun's AppArmor profile is stacked on the container's, which can deny signals inside",
      "Use podman as a plain user, or install runc, which is then used.",
    ),
  ];
  return faults.filter((it) => !!it) as Finding[];
}
