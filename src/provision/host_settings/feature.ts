/** The host's certificate authorities and time zone, and a locale that works. */

import type { Feature } from "../../sandbox/feature.ts";
import { SYSTEM_BUNDLES } from "../../host/certificates.ts";
import { hasHostSettings, HOST_SETTINGS } from "./slices.ts";

/** Programs that carry a list of their own are pointed at the system's, unless something else has. */
const TRUST_PREAMBLE = `for bundle in ${SYSTEM_BUNDLES.join(" ")}; do
  [ -s $bundle ] || continue
  export ${
  ["NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"]
    .map((name) => `${name}="\${${name}:-$bundle}"`).join(" ")
}
  break
done`;

/** Where the image lacks the user's locale, text should still be UTF-8, and perl should not warn. */
const LOCALE_PREAMBLE = `case $(locale 2>&1 >/dev/null) in *"Cannot set"*)
  unset LC_ALL $(locale 2>/dev/null | sed -n 's/^\\(LC_[A-Z]*\\)=.*/\\1/p'); export LANG=C.UTF-8 ;;
esac`;

export const hostSettings: Feature = {
  slices: [HOST_SETTINGS],
  load: async () => {
    const { giveHostSettings } = await import("./give.ts");
    return { steps: { protect: ({ sandbox }) => giveHostSettings(sandbox) } };
  },
  holds: hasHostSettings,
  environment: ({ usesHostImage }) => ({
    overrides: [TRUST_PREAMBLE, ...usesHostImage ? [] : [LOCALE_PREAMBLE]],
  }),
};
