/** In default mode, has the names of the routed hosts lead to the gateway. */

import { isSameJson } from "../../lib/json.ts";
import { hostsArguments, type HostsEntry, SET_NAMES } from "../inside/hosts_file.ts";
import { inside } from "../inside/runner.ts";
import { warnOnce } from "../sandbox/notices.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { isNamed, routeAddress } from "./rules/routes.ts";
import { NETWORK, ROUTED_NAMES } from "./slices.ts";

function namesToRoute(sandbox: Sandbox): HostsEntry[] {
  return (sandbox.read(NETWORK)?.plan.firewall?.routed ?? []).flatMap((it, index): HostsEntry[] =>
    isNamed(it.host) && it.ports.length ? [[routeAddress(index), it.host]] : []
  );
}

export async function routeNames(sandbox: Sandbox): Promise<void> {
  const entries = namesToRoute(sandbox);
  if (isSameJson(entries, sandbox.read(ROUTED_NAMES))) return;
  if (sandbox.isInMount("/etc/hosts")) {
    warnOnce(
      sandbox.slot,
      "/etc/hosts inside is a mount of yours, so keys work only at their NAME_URL. " +
        "With --network audit they work at their real addresses too.",
    );
  } else await inside(sandbox, "root").run(SET_NAMES, hostsArguments("keys", entries));
  sandbox.write(ROUTED_NAMES, entries);
}
