/** The network's part of `status`, and the list of ports. */

import { LIVE_PORTS, LIVE_RULES, NETWORK, UPLINK } from "./slices.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { needsGateway } from "./plan.ts";
import { publishedPorts } from "../config/resolve/engine_ports.ts";
import type { NetworkHealth } from "./calls.ts";
import { rowsOf, type Shown, type StatusView } from "../sandbox/feature.ts";
import { formatPolicyRule, formatPort } from "../config/schema/network_text.ts";

export interface ListedPort {
  text: string;
  from: "config" | "port add" | "run";
  /** Why it is not forwarded just now, if it is not. */
  problem: string | null;
}

/** `health` is absent while the sandbox is not running. */
export function listPorts(sandbox: Sandbox, health?: NetworkHealth): ListedPort[] {
  const { record } = sandbox;
  const [live, borrowed] = [sandbox.read(LIVE_PORTS), health?.borrowed].map((it) =>
    it?.map(formatPort) ?? []
  );
  const planned = sandbox.read(NETWORK)?.plan.ports.map(formatPort) ??
    record.shape["network.ports"]?.split(", ") ?? [];
  return [...new Set([...publishedPorts(record), ...planned, ...live!, ...borrowed!])].map((
    text,
  ) => ({
    text,
    from: live!.includes(text)
      ? "port add"
      : borrowed!.includes(text) && !planned.includes(text)
      ? "run"
      : "config",
    problem: health
      ? health.unbound.find(({ port }) => formatPort(port) === text)?.why ?? null
      : "the sandbox is not running",
  }));
}

export function showNetwork({ sandbox, config, isRunning, health: answer }: StatusView): Shown {
  const health = answer as NetworkHealth | undefined;
  const { shape: { "network.mode": mode }, containers } = sandbox.record;
  const plan = sandbox.read(NETWORK)?.plan;
  const hasGateway = sandbox.read(UPLINK)?.isDiverted || config && needsGateway(config);
  const hasKeys = Object.keys(config?.secrets ?? {}).every((name) =>
    plan?.secrets.some((it) => it.name === name) ?? true
  );
  // The supervisor of one that is read-only is not ours to ask.
  const isChecked = isRunning && !sandbox.readOnly;
  const network = {
    mode,
    firewall: isChecked && containers.holder
      ? health?.firewall === "loaded" ? "loaded" : "missing"
      : null,
    lanAccess: plan?.firewall?.lanAccess ?? [],
    gateway: isChecked && hasGateway ? health?.isCarrying && hasKeys ? "running" : "down" : null,
    liveRules: sandbox.read(LIVE_RULES),
    ports: listPorts(sandbox, health).map(({ text }) => text),
  };
  const { lanAccess, gateway, liveRules } = network;
  const lan = lanAccess.length ? `LAN closed but for ${lanAccess.join(", ")}` : "LAN closed";
  const firewall = network.firewall === "missing"
    ? `THE FIREWALL IS MISSING: run \`${sandbox.command("stop")}\``
    : network.firewall && (lanAccess.includes("*") ? "LAN open" : lan);
  const effect = mode === "default" ? "no key can be used" : "there is no network";
  const rules = Object.entries(liveRules).flatMap(([verb, all]) =>
    all.map((rule) => `${verb} ${formatPolicyRule(rule)}`)
  );
  return {
    json: { network },
    rows: [
      ["Network", firewall ? `${mode}; ${firewall}` : mode],
      [
        "Gateway",
        gateway === "down" && `down, so ${effect}; \`${sandbox.command("up")}\` restores it`,
      ],
      ...rowsOf("Live rules", rules),
      ["Ports", network.ports.join(", ")],
    ],
  };
}
