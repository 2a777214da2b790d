/** The certificate authorities to trust, the host's time zone, and a locale that works. */

import type { Feature } from "../../sandbox/feature.ts";
import { SYSTEM_BUNDLES } from "../../host/certificates.ts";
import { hasHostSettings, HOST_SETTINGS, TRUST_FOLDER } from "./slices.ts";
import { joinScripts, shellCall } from "../../../lib/shell_text.ts";
import environment from "./environment.sh" with { type: "text" };

export const hostSettings: Feature = {
  slices: [HOST_SETTINGS],
  load: async () => {
    const { giveHostSettings, makeAuthority } = await import("./give.ts");
    // It is made while the holder starts, which costs no time.
    return {
      steps: { makeVolumes: makeAuthority, protect: ({ sandbox }) => giveHostSettings(sandbox) },
    };
  },
  holds: hasHostSettings,
  environment: ({ usesHostImage }) => ({
    overrides: [
      joinScripts(environment),
      shellCall("__trust", ...SYSTEM_BUNDLES),
      shellCall("__trust_java", `${TRUST_FOLDER}/cacerts`),
      usesHostImage ? "" : "__fit_locale",
    ],
  }),
};
