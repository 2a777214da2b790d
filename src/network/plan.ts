/** From a config to all of a sandbox's network that can change while it runs. No I/O here. */

import type { Config } from "../config/model.ts";
import type { PolicyRule, Port } from "../config/schema/network_rules.ts";
import {
  formatPolicyRule,
  formatPort,
  loopbackPorts,
  loopbackRules,
} from "../config/schema/network_text.ts";
import { presetRules } from "../config/tables/presets.ts";
import { certificateVariables } from "../host/certificates.ts";
import type { Host } from "../host/user.ts";
import type { Rules } from "./gateway/protocol.ts";
import type { FirewallPolicy } from "./rules/ruleset.ts";
import { isNamed, placeOf, planRoutes, type Route } from "./rules/routes.ts";
import { publishedPorts } from "../config/resolve/engine_ports.ts";
import {
  LIVE_PORTS,
  LIVE_RULES,
  type LiveRules,
  NETWORK,
  type NetworkPlan,
  NO_LIVE_RULES,
} from "./slices.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";

/**
 * No list of a cluster's pods, services and nodes is sure to be whole. So a pod has no uplink in
 * default mode either, and the gateway carries its traffic as in audit mode.
 */
export function isGated({ network: { mode }, runtime }: Config): boolean {
  return mode === "audit" || mode === "filter" || mode === "default" && runtime === "kubernetes";
}

/** Whether any of its traffic is logged. */
export function needsGateway(config: Config): boolean {
  return isGated(config) || config.git.remote || Object.keys(config.secrets).length > 0 ||
    config.network.mode !== "none" && config.network.deny.some(({ path }) => path);
}

/** `net allow localhost:PORT` is a rule of `lan-access`, since no `allow` rule opens the host. */
export const isLoopbackRule = ({ host, port, path }: PolicyRule): boolean =>
  host === "localhost" && !!port && !path;

export function lanAccessOf({ network }: Config, live: LiveRules = NO_LIVE_RULES): string[] {
  const forgotten = live.forgotten.filter(isLoopbackRule).map(({ port }) => port);
  return [
    ...network.lanAccess.filter((it) => !forgotten.includes(loopbackPorts([it])[0] ?? 0)),
    ...live.allow.filter(isLoopbackRule).map(formatPolicyRule),
  ];
}

export function gatewayRules(config: Config, live: LiveRules = NO_LIVE_RULES): Rules {
  const { network } = config;
  const label = (rules: readonly PolicyRule[], name: string) =>
    rules.map((rule, index) => ({ ...rule, label: `${name}[${index}]` }));
  const forgotten = new Set(live.forgotten.map(formatPolicyRule));
  const configured = [
    ...label(network.allow, "allow"),
    ...network.presets.flatMap((preset) =>
      presetRules(preset).map((rule) => ({ ...rule, label: `presets.${preset}` }))
    ),
  ];
  return {
    mode: network.mode === "filter" ? "filter" : isGated(config) ? "audit" : "default",
    fallback: network.fallback,
    allow: [
      ...configured.filter((rule) => !forgotten.has(formatPolicyRule(rule))),
      ...label(live.allow, "live.allow"),
    ],
    deny: [...label(network.deny, "deny"), ...label(live.deny, "live.deny")],
    lanAccess: lanAccessOf(config, live),
  };
}

export function policyOf(
  config: Config,
  ports: Port[],
  before?: Route[],
  live?: LiveRules,
): FirewallPolicy {
  const [{ deny }, lanAccess] = [config.network, lanAccessOf(config, live)];
  const keyed = Object.values(config.secrets).map(({ upstream }) => placeOf(upstream));
  const wanted = isGated(config)
    ? keyed.filter(({ host }) => /^(localhost|127\.[\d.]+)$/.test(host))
    : [...keyed, ...deny.filter(({ host, path }) => path && isNamed(host))];
  const routed = planRoutes([
    ...wanted,
    ...loopbackRules(lanAccess),
  ], before);
  return { lanAccess, deny, ports, routed: routed.length ? routed : undefined };
}

/** A port is never given to another key while an agent may still be sending to it. */
function brokerSlots({ secrets }: Config, before?: NetworkPlan): NetworkPlan["secrets"] {
  const slots: NetworkPlan["secrets"] = before?.secrets.map(({ name }) => ({ name })) ?? [];
  for (const [name, secret] of Object.entries(secrets)) {
    const { upstream, command, everyMs, login, file, needsNone, header, scheme, allow, except } =
      secret;
    slots[secret.slot] = {
      name,
      upstream,
      command,
      everyMs,
      login,
      file,
      needsNone,
      header,
      scheme,
      allow,
      except,
    };
  }
  return Array.from(slots, (it, slot) => it ?? { name: `${slot}` });
}

export function planNetwork(
  config: Config,
  sandbox: Sandbox,
): NetworkPlan {
  const isOn = config.network.mode !== "none";
  const isPublished = (port: Port) => publishedPorts(sandbox.record).includes(formatPort(port));
  const ports = isOn ? config.network.ports : [];
  const clients = (["git", "gh"] as const).filter((it) => config.git[it === "git" ? "remote" : it]);
  const before = sandbox.read(NETWORK)?.plan;
  return {
    firewall: isOn
      ? policyOf(
        config,
        ports.filter(isPublished),
        before?.firewall?.routed,
        sandbox.read(LIVE_RULES),
      )
      : undefined,
    rules: gatewayRules(config, sandbox.read(LIVE_RULES)),
    secrets: brokerSlots(config, before),
    ports: [...ports.filter((it) => !isPublished(it)), ...sandbox.read(LIVE_PORTS)],
    clients: clients.length ? clients : undefined,
  };
}

/** All that the gateway is told of the terminal's environment. */
export function gatewayEnvironment(env: Host["env"]): Record<string, string> {
  const wanted = Object.entries(env).filter(([name]) =>
    /^(HOME|XDG_CACHE_HOME|SANDBOX_DNS|SSL_CERT_(FILE|DIR)|(https?|all|no)_proxy)$/i.test(name)
  );
  return {
    ...certificateVariables(env),
    ...Object.fromEntries(wanted.sort()) as Record<string, string>,
  };
}
