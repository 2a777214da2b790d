/** The host's certificate authorities and time zone, and a locale that works. */

import type { Feature } from "../../sandbox/feature.ts";
import { SYSTEM_BUNDLES } from "../../host/certificates.ts";
import { hasHostSettings, HOST_SETTINGS } from "./slices.ts";
import { joinScripts, shellCall } from "../../../lib/shell_text.ts";
import environment from "./environment.sh" with { type: "text" };

export const hostSettings: Feature = {
  slices: [HOST_SETTINGS],
  load: async () => {
    const { giveHostSettings } = await import("./give.ts");
    return { steps: { protect: ({ sandbox }) => giveHostSettings(sandbox) } };
  },
  holds: hasHostSettings,
  environment: ({ usesHostImage }) => ({
    overrides: [
      joinScripts(environment),
      shellCall("__trust", ...SYSTEM_BUNDLES),
      usesHostImage ? "" : "__fit_locale",
    ],
  }),
};
