/** Keeps a sandbox's gateway and relay running, with the rules and keys that the config has now. */

import { endDaemon, signalDaemon } from "../../lib/daemon.ts";
import { Failure } from "../../lib/errors.ts";
import { lstat, readText, remove, writeAtomic } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { isLocked } from "../../lib/lock.ts";
import { feed, start } from "../../lib/process.ts";
import { selfCommand, selfFootprint } from "../../lib/self.ts";
import { waitFor } from "../../lib/time.ts";
import type { Config } from "../config/model.ts";
import type { PolicyRule } from "../config/network_rules.ts";
import { formatPolicyRule } from "../config/network_text.ts";
import { presetRules } from "../config/presets.ts";
import { shownInPlace } from "../engine/container.ts";
import { certificateVariables } from "../host/certificates.ts";
import { volatileFolder } from "../host/user.ts";
import { FILES, type GatewayStatus, type Launch, type Rules } from "../network/gateway/protocol.ts";
import { standIn } from "./environment.ts";
import type { LiveRules, Sandbox, Slot } from "./sandbox.ts";

export const NO_LIVE_RULES: LiveRules = { allow: [], deny: [], forgotten: [] };

export function isGated({ network: { mode } }: Config): boolean {
  return mode === "audit" || mode === "filter";
}

export function needsGateway(config: Config): boolean {
  return isGated(config) || Object.keys(config.secrets).length > 0;
}

export function gatewayRules({ network }: Config, live: LiveRules = NO_LIVE_RULES): Rules {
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
    mode: network.mode as Rules["mode"],
    fallback: network.fallback,
    allow: [
      ...configured.filter((rule) => !forgotten.has(formatPolicyRule(rule))),
      ...label(live.allow, "live.allow"),
    ],
    deny: [...label(network.deny, "deny"), ...label(live.deny, "live.deny")],
    lanAccess: network.lanAccess,
  };
}

/** A damaged file counts as none, and the gateway is then started anew. */
function storedStatus(slot: Slot): GatewayStatus | undefined {
  const text = readText(slot.path(FILES.status));
  try {
    const status = JSON.parse(text ?? "");
    return /\/ws-\w+$/.test(status.sockets) ? status : undefined;
  } catch {
    return undefined;
  }
}

/** Nothing unless the gateway lives. */
export function gatewayStatus(slot: Slot): GatewayStatus | undefined {
  const status = isLocked(slot.path(FILES.pid)) ? storedStatus(slot) : undefined;
  return status && lstat(status.sockets) ? status : undefined;
}

/** "SHAPE KEYS". The second is left out where a variable is unset, and then a running key will do. */
async function stampOf({ slot }: Sandbox, config: Config): Promise<string> {
  const values = Object.keys(config.secrets).map((name) => slot.host.env[name]);
  const shape = await sha256(
    JSON.stringify([config.secrets, isGated(config) && config.network.ports]),
  );
  return `${shape} ${values.every(Boolean) ? await sha256(JSON.stringify([slot.id, values])) : ""}`;
}

const rulesText = ({ record }: Sandbox, config: Config): string =>
  JSON.stringify(gatewayRules(config, record.liveRules));

export async function isGatewayCurrent(sandbox: Sandbox, config: Config): Promise<boolean> {
  const status = gatewayStatus(sandbox.slot);
  if (!status || !needsGateway(config)) return !status && !needsGateway(config);
  return status.hasRelay && status.launch.startsWith(await stampOf(sandbox, config)) &&
    status.rules === await sha256(rulesText(sandbox, config));
}

/** One that was killed has left its sockets behind. */
export async function endGateway(slot: Slot): Promise<void> {
  await endDaemon(slot.path(FILES.pid));
  const stale = storedStatus(slot);
  [...stale ? [stale.sockets] : [], slot.path(FILES.status)].forEach(remove);
}

function secretsOf(config: Config, { host }: Slot): Launch["secrets"] {
  return Object.entries(config.secrets).map(([name, { upstream }]) => {
    const value = host.env[name]?.trim();
    if (value && /^[ -~]+$/.test(value)) return { name, upstream, standIn: standIn(name), value };
    throw new Failure(
      `[secrets.${name}] needs the variable ${name}, ${
        value ? "which must be plain ASCII on one line" : "which is not set"
      }`,
      "Set it on the host.",
    );
  });
}

/** Fails before anything is started if a gateway would need a key that is not there. */
export function checkSecrets(slot: Slot, config: Config): void {
  if (!gatewayStatus(slot)) secretsOf(config, slot);
}

function launchGateway(
  { slot, record }: Sandbox,
  config: Config,
  stamp: string,
): Deno.ChildProcess {
  const { env } = slot.host;
  const secrets = secretsOf(config, slot);
  const sockets = Deno.makeTempDirSync({ dir: volatileFolder(slot.host), prefix: "ws-" });
  const launch: Launch = {
    folder: slot.folder,
    sockets,
    stamp,
    secrets,
    ports: isGated(config) ? config.network.ports : [],
    log: {
      session: slot.id,
      container: record.containers.main,
      isOutrig: record.flags.from === "outrig",
    },
  };
  const wanted = Object.entries(env).filter(([name]) =>
    /^(HOME|XDG_CACHE_HOME|SANDBOX_DNS|SSL_CERT_(FILE|DIR)|(https|no)_proxy)$/i.test(name)
  );
  const child = start([...selfCommand(), "__gateway"], {
    cwd: "/",
    clearEnv: true,
    env: {
      ...certificateVariables(env),
      ...Object.fromEntries(wanted) as Record<string, string>,
    },
    stdin: "piped",
    stdout: "null",
    stderr: "null",
    detached: true,
  });
  feed(child, JSON.stringify(launch));
  return child;
}

/** Waits until `condition` holds of the gateway, and fails if `child` ends badly first. */
async function awaitStatus(
  slot: Slot,
  what: string,
  condition: (status: GatewayStatus) => boolean,
  child?: Deno.ChildProcess,
): Promise<void> {
  let hasFailed = false;
  child?.status.then(({ success }) => hasFailed = !success);
  const error = () => storedStatus(slot)?.error;
  const isMet = () => !!gatewayStatus(slot) && condition(gatewayStatus(slot)!);
  await waitFor(() => hasFailed || !!error() || isMet(), 60_000);
  child?.unref();
  if (isMet()) return;
  // On a full disk the gateway cannot write down why. A write of our own then fails with the cause.
  writeAtomic(slot.path(FILES.rules), readText(slot.path(FILES.rules)) ?? "");
  throw new Failure(`${what}, so nothing was run${error() ? `: ${error()}` : ""}`);
}

/** The caller holds the sandbox's lock. */
export async function ensureGateway(sandbox: Sandbox, config: Config): Promise<void> {
  const { slot } = sandbox;
  if (!needsGateway(config)) return endGateway(slot);
  const [stamp, text] = [await stampOf(sandbox, config), rulesText(sandbox, config)];
  const hash = await sha256(text);
  const status = gatewayStatus(slot);
  writeAtomic(slot.path(FILES.rules), text);
  let child: Deno.ChildProcess | undefined;
  if (!status?.launch.startsWith(stamp)) {
    await endGateway(slot);
    child = launchGateway(sandbox, config, stamp);
  } else if (status.rules !== hash) await signalDaemon(slot.path(FILES.pid), "SIGHUP");
  await awaitStatus(
    slot,
    "the gateway did not take the rules",
    ({ rules }) => rules === hash,
    child,
  );

  const { hasRelay, sockets } = gatewayStatus(slot)!;
  if (hasRelay) return;
  const command = [
    ...selfCommand(),
    "__relay",
    sockets,
    `${isGated(config)}`,
    `${Object.keys(config.secrets).length}`,
  ];
  const { paths, env } = selfFootprint();
  const binds = [...paths.map(shownInPlace), { source: sockets, target: sockets, readonly: false }];
  const relay = await sandbox.sidecar("holder").startInNetwork(command, {
    binds,
    env,
    user: slot.host,
  });
  await awaitStatus(slot, "the relay did not start", (now) => now.hasRelay, relay);
}
