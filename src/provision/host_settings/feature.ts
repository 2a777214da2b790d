/** The certificate authorities to trust, the host's time zone, and a locale that works. */

import type { Feature } from "../../sandbox/feature.ts";
import { SYSTEM_BUNDLES } from "../../host/certificates.ts";
import { HAS_OLD_NODE, hasHostSettings, HOST_SETTINGS, TRUST_FOLDER } from "./slices.ts";
import { joinScripts, shellCall } from "../../../lib/shell_text.ts";
import environment from "./environment.sh" with { type: "text" };

export const hostSettings: Feature = {
  slices: [HOST_SETTINGS, HAS_OLD_NODE],
  load: async () => {
    const { findOldNode, giveHostSettings, makeAuthority } = await import("./give.ts");
    // It is made while the holder starts, which costs no time.
    return {
      steps: {
        makeVolumes: makeAuthority,
        protect: ({ sandbox }) => giveHostSettings(sandbox),
        provide: findOldNode,
      },
    };
  },
  holds: hasHostSettings,
  environment: (sandbox) => ({
    overrides: [
      joinScripts(environment),
      // Whoever sets that variable outside pays for it there too, and may count on it.
      sandbox.read(HAS_OLD_NODE) && !sandbox.slot.host.env.NODE_EXTRA_CA_CERTS
        ? shellCall("__trust_old_node", `${TRUST_FOLDER}/node_workers.cjs`)
        : "",
      shellCall("__trust", ...SYSTEM_BUNDLES),
      shellCall("__trust_java", `${TRUST_FOLDER}/cacerts`),
      sandbox.usesHostImage ? "" : "__fit_locale",
    ],
  }),
};
