/** The network: its rules, the gateway, the keys that it swaps in, and forwarded ports. */

import { hasNames } from "./names.ts";
import type { Feature } from "../sandbox/feature.ts";
import { planNetwork } from "./plan.ts";
import { LIVE_PORTS, LIVE_RULES, NETWORK, ROUTED_NAMES, UPLINK } from "./slices.ts";
import type { NetworkHealth } from "./calls.ts";
import { isSameJson } from "../../lib/json.ts";
import { hashesOf, variableKeys } from "./keys/keys.ts";

export const network: Feature = {
  slices: [NETWORK, ROUTED_NAMES, UPLINK, LIVE_RULES, LIVE_PORTS],
  load: () => import("./steps.ts"),
  async holds(sandbox, { resolved: { config } }, health) {
    // A terminal that has no key leaves the supervisor's in place.
    const hashes = await hashesOf(
      variableKeys(config, sandbox.slot.host, Object.keys(config.secrets)),
    );
    return isSameJson(sandbox.read(NETWORK)?.plan, planNetwork(config, sandbox)) &&
      hasNames(sandbox, config) &&
      Object.entries(hashes).every(([name, hash]) => (health as NetworkHealth).keys[name] === hash);
  },
  environment(sandbox) {
    // A proxy that the config gives the sandbox would take the stand-in past the broker.
    const hosts = sandbox.read(NETWORK)?.plan.firewall?.routed?.map(({ host }) => host).join(",");
    const line = `[ -z "$HTTPS_PROXY$https_proxy$ALL_PROXY$all_proxy" ] ||
  export no_proxy="\${no_proxy:-$NO_PROXY},${hosts}" NO_PROXY="\${NO_PROXY:-$no_proxy},${hosts}"`;
    return { overrides: hosts ? [line] : [] };
  },
  supervise: async (supervision, sandbox) =>
    (await import("./duty.ts")).keepNetwork(supervision, sandbox),
};
