/** In default mode, keeps /etc/hosts: the routed hosts' names, and those that only the host's own file has. */

import type { Config } from "../config/model.ts";
import { hostsEntries } from "../host/hosts_file.ts";
import { isSameJson } from "../../lib/json.ts";
import { hostsArguments, type HostsEntry, SET_NAMES } from "../inside/hosts_file.ts";
import { inside } from "../inside/runner.ts";
import { warnOnce } from "../sandbox/notices.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { isNamed, routeAddress } from "./rules/routes.ts";
import { NETWORK, ROUTED_NAMES, UPLINK } from "./slices.ts";

function namesFor(sandbox: Sandbox, { services, network }: Config): HostsEntry[] {
  const routed = (sandbox.read(NETWORK)?.plan.firewall?.routed ?? []).flatMap((
    it,
    index,
  ): HostsEntry[] => isNamed(it.host) && it.ports.length ? [[routeAddress(index), it.host]] : []);
  // The gateway's resolver reads that file itself. A phantom is to learn nothing of the machine.
  const isWanted = network.mode === "default" && !sandbox.read(UPLINK)?.isDiverted &&
    sandbox.record.shape.user !== "phantom";
  const taken = [...routed.map(([, name]) => name), ...Object.keys(services), ...network.aliases];
  const own = isWanted && !sandbox.isInMount("/etc/hosts") ? hostsEntries() : [];
  return [...routed, ...own.filter(([, name]) => !taken.includes(name.toLowerCase()))];
}

export const hasNames = (sandbox: Sandbox, config: Config): boolean =>
  isSameJson(namesFor(sandbox, config), sandbox.read(ROUTED_NAMES));

export async function routeNames(sandbox: Sandbox, config: Config): Promise<void> {
  if (hasNames(sandbox, config)) return;
  const entries = namesFor(sandbox, config);
  if (sandbox.isInMount("/etc/hosts")) {
    warnOnce(
      sandbox.slot,
      "/etc/hosts inside is a mount of yours, so keys work only at their NAME_URL. " +
        "With --network audit they work at their real addresses too.",
    );
  } else await inside(sandbox, "root").run(SET_NAMES, hostsArguments("names", entries));
  sandbox.write(ROUTED_NAMES, entries);
}
