/** Services: containers beside the sandbox, in its network and behind its rules. */

import type { Feature } from "../../sandbox/feature.ts";
import { namesOf, RUNNING_SERVICES, SERVICE_VOLUMES, SERVICES, servicesHold } from "./slices.ts";

export const services: Feature = {
  slices: [SERVICES, SERVICE_VOLUMES, RUNNING_SERVICES],
  // A service's name may still be in /etc/hosts when its container has gone.
  isUsed: (sandbox, config) =>
    !!(sandbox?.read(SERVICES) || sandbox?.read(RUNNING_SERVICES).names ||
      config && namesOf(config)),
  load: () => import("./steps.ts"),
  holds: (sandbox, { resolved }) => servicesHold(sandbox, resolved.config),
  isAtWork: (sandbox) => !!sandbox.read(SERVICES),
  volumes: (sandbox) =>
    Object.values(sandbox.read(SERVICE_VOLUMES)).map((name) => ({ name, goesWith: "sandbox" })),
};
