/** Services: containers beside the sandbox, in its network and behind its rules. */

import type { Feature } from "../../sandbox/feature.ts";
import { namesOf, RUNNING_SERVICES, SERVICE_VOLUMES, SERVICES, servicesHold } from "./slices.ts";

export const services: Feature = {
  slices: [SERVICES, SERVICE_VOLUMES, RUNNING_SERVICES],
  // Names for the network that they would share count too.
  isUsed: (sandbox, config) =>
    !!(sandbox?.read(SERVICES) || sandbox?.read(RUNNING_SERVICES).names ||
      config && namesOf(config)),
  load: () => import("./steps.ts"),
  holds: (sandbox, { resolved }) => servicesHold(sandbox, resolved.config),
  volumes: (sandbox) =>
    Object.values(sandbox.read(SERVICE_VOLUMES)).map((name) => ({ name, goesWith: "sandbox" })),
};
