/**
 * The one way from a sandbox as it is to a sandbox as it is planned. A first start, a restart, a
 * change of config and recovery from a crash are all `reconcile`. If every part holds already, it
 * takes no lock and asks no engine.
 */

import { changedAt, realPath } from "../../lib/files.ts";
import type { Channel } from "../../lib/messages.ts";
import { warn } from "../../lib/report.ts";
import { buildId } from "../../lib/self.ts";
import { waitingFor } from "../../lib/waiting.ts";
import type { Config, Flags } from "../config/model.ts";
import type { Unbound } from "../network/gateway/protocol.ts";
import { proxyNotices } from "../network/proxy_notice.ts";
import { reportUnbound, updateNetwork } from "../network/apply.ts";
import { flush, hasExcludes } from "../workspace/sync/flush.ts";
import { giveHostSettings, hasHostSettings } from "../provision/host_settings/give.ts";
import { staleFolders } from "../provision/toolchains/freshness.ts";
import { hashesOf, keysFor, variableKeys } from "../network/keys/keys.ts";
import { isGated, planNetwork } from "../network/plan.ts";
import { planGitRemote } from "../workspace/remotes/plan.ts";
import { basisOf, type StartRequest } from "../sandbox/start_request.ts";
import type { Sandbox, Slot } from "../sandbox/sandbox.ts";
import { drift } from "./plan/drift.ts";
import { tryConnecting } from "../sandbox/supervisor_client.ts";
import type { Health } from "../sandbox/supervisor_calls.ts";

export interface Seen {
  sandbox: Sandbox;
  /** Settles as the question goes out. */
  asked: Promise<unknown>;
  /** Nothing if no supervisor answers. */
  health: Promise<Health | undefined>;
  /** Whether the copies and git have been brought in step meanwhile. */
  isCarried: Promise<boolean>;
}

async function askHealth(connecting: Promise<Channel | undefined>): Promise<Health | undefined> {
  using channel = await connecting;
  const asking = channel?.ask<Health>({ call: "check" }).catch(() => undefined);
  return asking && await waitingFor("the supervisor", asking);
}

/** A sandbox as its record has it, and in a moment whether the kernel agrees. */
export function look(slot: Slot): Seen | undefined {
  const sandbox = slot.load();
  if (!sandbox?.record.running) return undefined;
  const connecting = tryConnecting(slot);
  const health = askHealth(connecting);
  const isCarried = health.then(async (it) =>
    !!it?.isSound && it.build === buildId() && !!await flush(sandbox)
  );
  return { sandbox, asked: connecting, health, isCarried: isCarried.catch(() => false) };
}

interface Part {
  /** Whether it is as the config wants it, by the record and by what the supervisor has seen. */
  holds(
    sandbox: Sandbox,
    config: Config,
    health: Health,
    request: StartRequest,
  ): boolean | Promise<boolean>;
  /** Makes it so, whatever it was. Gives the ports that it could not bind, if any. */
  apply(sandbox: Sandbox, config: Config, request: StartRequest): Promise<Unbound[] | void> | void;
}

const isSame = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

/** These are remembered at once. Any other comes with a new container. */
const changeableFlags = ({ tools, keys, gitRemote, from }: Flags): Flags => ({
  tools,
  keys,
  gitRemote,
  from,
});

/** A snapshot and a phantom learn nothing of the user. */
function hasGitSettings({ isSnapshot, record: { gitSettings, shape } }: Sandbox): boolean {
  if (!gitSettings) return isSnapshot || shape.user === "phantom";
  return Object.entries(gitSettings).every(([path, time]) => changedAt(realPath(path)) === time);
}

/** Or names for the network that they would share. */
function hasServices({ record }: Sandbox, { services, network }: Config): boolean {
  return Object.keys({ ...record.services, ...services }).length > 0 ||
    network.aliases.length > 0 || !!record.running!.services?.names;
}

/** All that can change in containers that run. */
const PARTS = {
  guards: {
    holds: ({ record }, config) => record.running!.basis === basisOf(config),
    apply: async (sandbox, config) =>
      (await import("../workspace/covers/apply.ts")).applyGuards(sandbox, config),
  },
  promotion: {
    holds: ({ record }, { promotion }) => isSame(record.promotion, promotion),
    apply: ({ record }, { promotion }) => void (record.promotion = promotion),
  },
  flags: {
    holds: ({ record }, _, __, { resolved }) =>
      isSame(changeableFlags(record.flags), changeableFlags(resolved.flags)),
    apply: ({ record }, _, { resolved }) =>
      void Object.assign(record.flags, changeableFlags(resolved.flags)),
  },
  toolchains: {
    holds: ({ record, slot }) => !staleFolders(record.toolchains ?? [], slot.host).length,
    async apply({ record: { toolchains = [] }, slot: { host } }, _, { checkImage }) {
      // `up` looks at every file, for a change that left no sign.
      for (const folder of staleFolders(toolchains, host, checkImage)) {
        await (await import("../provision/toolchains/store.ts")).fillStore(
          folder,
          toolchains,
          host,
        );
      }
    },
  },
  agents: {
    async holds(sandbox, { tools }, _, request) {
      const given = sandbox.record.agents ?? {};
      const tool = tools.find(({ name }) => name === request.tool);
      return Object.keys(given).length === tools.length &&
        tools.every(({ name, isSetUp }) => given[name]?.isSetUp === isSetUp) &&
        (!tool ||
          await (await import("../provision/agent_clis/apply.ts")).isCurrent(
            request,
            sandbox,
            tool,
          ));
    },
    async apply(sandbox, config, request) {
      if (!config.tools.length && !Object.keys(sandbox.record.agents ?? {}).length) return;
      await (await import("../provision/agent_clis/apply.ts")).giveAgents(request, sandbox, config);
    },
  },
  hostSettings: { holds: hasHostSettings, apply: giveHostSettings },
  gitSettings: {
    holds: hasGitSettings,
    apply: async (sandbox) => {
      if (!hasGitSettings(sandbox)) {
        await (await import("../workspace/live_git/global_settings.ts")).giveGitSettings(sandbox);
      }
    },
  },
  gitHosts: {
    holds: (sandbox, config) =>
      isSame(sandbox.record.gitRemote, planGitRemote(sandbox, config)) &&
      !!sandbox.record.hasGh === config.git.gh,
    apply: async (sandbox, config) => {
      sandbox.record.gitRemote = planGitRemote(sandbox, config);
      if (!sandbox.record.hasGh && !config.git.gh) return;
      await (await import("../workspace/remotes/gh.ts")).pointGh(sandbox, config.git.gh);
    },
  },
  network: {
    async holds({ record, slot }, config, health) {
      // A terminal that has no key leaves the supervisor's in place.
      const keys = variableKeys(config, slot.host, Object.keys(config.secrets));
      return isSame(record.running!.network, planNetwork(config, record)) &&
        Object.entries(await hashesOf(keys)).every(([name, hash]) => health.keys[name] === hash);
    },
    apply: updateNetwork,
  },
  services: {
    holds: async (sandbox, config) =>
      !hasServices(sandbox, config) ||
      await (await import("../provision/services/slices.ts")).servicesHold(sandbox, config),
    async apply(sandbox, config) {
      if (!hasServices(sandbox, config)) return;
      await (await import("../provision/services/apply.ts")).applyServices(sandbox, config);
    },
  },
} satisfies Record<string, Part>;

/**
 * Without these the sandbox is stopped. Those of a step go side by side. The network comes last,
 * because it stores the record and has the supervisor read it.
 */
const PROTECTING: Part[][] = [
  [PARTS.guards],
  [PARTS.promotion, PARTS.flags, PARTS.hostSettings, PARTS.gitSettings],
  [PARTS.gitHosts],
  [PARTS.network],
];

/** A failure of these is no reason to stop an agent that is at work. */
const PROVIDING: Part[] = [PARTS.toolchains, PARTS.agents, PARTS.services];

async function isAsPlanned(seen: Seen, request: StartRequest): Promise<boolean> {
  const [{ sandbox }, { config }] = [seen, request.resolved];
  const health = (await drift(sandbox.record, config)).length ? undefined : await seen.health;
  if (!health?.isSound || health.build !== buildId()) return false;
  const parts = Object.values<Part>(PARTS).map(({ holds }) =>
    holds(sandbox, config, health, request)
  );
  return (await Promise.all(parts)).every(Boolean);
}

async function applyAll(request: StartRequest, discard: boolean): Promise<Sandbox> {
  const { slot, resolved: { config: asked } } = request;
  const before = slot.load();
  if (before?.record.running) {
    await (await import("./supervisor/renewal.ts")).renewSupervisor(before);
  }
  // A key that is missing is said before anything is started or stopped.
  const record = before?.record;
  const isChanged = !!record && (await drift(record, asked)).length > 0;
  await keysFor(asked, slot, request.checkImage || request.rebuild || isChanged);
  const [{ ensureContainers }, { failClosed }, { setUp }] = await Promise.all([
    import("./start/ensure_containers.ts"),
    import("./removal/containers.ts"),
    import("./start/start_commands.ts"),
  ]);
  using _ = await slot.lock();
  await request.catchUp?.();
  const [sandbox, config] = await ensureContainers(request, discard);
  const unbound: Unbound[] = [];
  await failClosed(sandbox, async () => {
    for (const step of PROTECTING) {
      const applying = step.map(async ({ apply }) =>
        unbound.push(...await apply(sandbox, config, request) ?? [])
      );
      await Promise.allSettled(applying);
      await Promise.all(applying);
    }
  });
  // Nor is a port that is taken. A devcontainer.json cannot name another, so it starts without.
  const isOptional = request.resolved.flags.from === "devcontainer";
  reportUnbound(unbound, isOptional ? [] : config.network.ports);
  for (const { apply } of PROVIDING) await apply(sandbox, config, request);
  if (!request.ownerPid && !isGated(config)) proxyNotices(config, slot.host.env).forEach(warn);
  request.resolved = { ...request.resolved, config };
  await setUp(sandbox, config);
  return sandbox;
}

/**
 * With `discard`, a container is recreated even if work is lost with it. Afterwards the request has
 * the config that the sandbox follows.
 */
export async function reconcile(
  request: StartRequest,
  seen = request.checkImage ? undefined : look(request.slot),
  discard = false,
): Promise<Sandbox> {
  const holds = seen && !request.rebuild && await isAsPlanned(seen, request);
  const sandbox = holds ? seen.sandbox : await applyAll(request, discard);
  if (!holds || !await seen.isCarried) await flush(sandbox);
  if (hasExcludes(sandbox)) {
    await (await import("../workspace/covers/exposure.ts")).mentionExposed(sandbox);
  }
  return sandbox;
}
