/** Starts, shows, stops and removes the services. */

import type { Steps } from "../../sandbox/feature.ts";
import { applyServices } from "./apply.ts";
import { showServices } from "./show.ts";
import { removeServices, stopServices } from "./containers.ts";

export const steps: Steps = {
  provide: ({ sandbox, config }) => applyServices(sandbox, config),
  show: showServices,
  stopContainers: stopServices,
  removeContainers: removeServices,
};
