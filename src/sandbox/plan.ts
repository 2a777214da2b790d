/** From a config and the facts of this machine to everything that will be created. No I/O here. */

import ignore from "ignore";
import { Failure } from "../../lib/errors.ts";
import { isWithin } from "../../lib/files.ts";
import { basename, join, relative } from "../../lib/path.ts";
import { addedCaps, grantedCaps } from "../config/capabilities.ts";
import type { Config, Mount } from "../config/model.ts";
import { formatPort } from "../config/network_text.ts";
import type { Bind, ContainerSpec } from "../engine/container.ts";
import { describeEngine, type EngineFacts } from "../engine/facts.ts";
import type { Access } from "../engine/sidecar.ts";
import type { Account } from "../host/account.ts";
import type { Kernel } from "../host/kernel.ts";
import type { HostNetworks } from "../host/networks.ts";
import { slug } from "../image/built_image.ts";
import { ruleset } from "../network/rules.ts";
import type { Attachment } from "../network/uplink.ts";
import { type Kit, kitBinds } from "../tools/kit.ts";
import type { AskedBind, Guarded } from "../workspace/guards.ts";
import { CARRIER } from "./environment.ts";
import { policyOf } from "./request.ts";
import { LABELS, type MirrorRecord } from "./sandbox.ts";

export interface Facts {
  id: string;
  owner: string;
  name?: string;
  engine: EngineFacts;
  kernel: Kernel;
  networks: HostNetworks;
  account: Account;
  /** The image, with the mounts that it needs. */
  image: Access["helper"];
  helper: Access["helper"];
  /** Absent without a network. */
  attachment?: Attachment;
  guarded: Guarded;
  volume?: string;
  mirrors: MirrorRecord[];
  kit?: Kit;
  fixedEnv: string[];
  ticket: string;
}

export interface Plan {
  holder?: ContainerSpec;
  firewall?: string;
  main: ContainerSpec;
}

export const HOSTNAME = "devbox";

/**
 * An empty folder that exists only while we start a container. The engine cannot start one whose
 * mount is missing, so no `docker restart` makes a namespace without rules for the agent to join.
 */
export const TICKET_TARGET = "/run/ticket";

/** The container's own process. On a stop it gives the agent's processes five seconds. */
const KEEPER = `PATH=/usr/bin:/bin:$PATH
finish() {
  kill -s TERM -- -1
  for tick in 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20; do
    wait
    kill -s 0 -- -1 || break
    sleep 0.25
  done
  exit 0
}
trap finish TERM
while :; do sleep 2147483647 & wait; done`;

/** A phantom user could not write to the user's files anyway. */
function askedMounts({ workspace, mounts, user }: Config): Mount[] {
  const { source, target, readonly, exclude } = workspace;
  const live = { source, target, exclude, readonly: readonly || user === "phantom" };
  return [...workspace.mode === "live" ? [live] : [], ...mounts];
}

export function askedBinds(config: Config): AskedBind[] {
  return askedMounts(config).map(({ exclude, ...bind }) => {
    const showsGit = !ignore().add(exclude).ignores(".git/");
    return exclude.length ? { ...bind, copy: { showsGit } } : bind;
  });
}

/** A copy is made anew with each container, so that it never holds what is excluded by now. */
export function planMirrors(config: Config, prefix: string): MirrorRecord[] {
  const all = askedMounts(config);
  return all.filter(({ exclude }) => exclude.length).map((mount, index) => ({
    ...mount,
    volume: `${prefix}-${index}`,
    covered: all.filter((it) => it !== mount && isWithin(it.target, mount.target)).map((it) =>
      relative(mount.target, it.target)
    ),
  }));
}

/** Read-only does not reach the filesystems mounted beneath a folder, so each is named as well. */
function withSubmounts(binds: readonly Bind[], { engine, kernel }: Facts): Bind[] {
  const points = engine.remote ? [] : [...new Set(kernel.mounts.map(({ point }) => point))];
  const beneath = binds.filter(({ readonly }) => readonly).flatMap((bind) =>
    points.filter((point) => isWithin(point, bind.source)).map((source) => ({
      source,
      target: join(bind.target, relative(bind.source, source)),
      readonly: true,
    }))
  );
  return [...new Map([...beneath, ...binds].map((bind) => [bind.target, bind])).values()];
}

function checkLimits({ resources }: Config, engine: EngineFacts): void {
  const ignored = (["memory", "cpus"] as const).find((key) =>
    resources[key] && !engine.limits[key]
  );
  if (!ignored) return;
  throw new Failure(
    `${
      describeEngine(engine)
    } cannot enforce resources.${ignored} on this machine, and would ignore it`,
    "Remove the limit, use another --runtime, or boot with cgroup v2 and delegate that controller.",
  );
}

/** Under rootless podman the user is root inside, unless keep-id makes them themselves. */
export function userNamespace(engine: EngineFacts, account: Account): string | undefined {
  return engine.rootless && account.uid !== 0 ? "keep-id" : undefined;
}

export function planSandbox(config: Config, facts: Facts): Plan {
  const { engine, attachment, guarded, volume } = facts;
  checkLimits(config, engine);
  // The name shows in /etc/hosts, and a snapshot should learn nothing from it.
  const words = volume
    ? []
    : [basename(config.project), ...facts.name ? [facts.name] : []].map(slug);
  const name = ["ws", ...words, facts.id].join("-");
  const labels = {
    [LABELS.id]: facts.id,
    [LABELS.owner]: facts.owner,
    [LABELS.project]: config.project,
  };
  const userns = userNamespace(engine, facts.account);
  const ticket = { source: facts.ticket, target: TICKET_TARGET, readonly: true };
  // Only root can hold a capability, so for anyone else this one is granted another way.
  const lowPorts = addedCaps(config.caps).includes("NET_BIND_SERVICE")
    ? ["--sysctl=net.ipv4.ip_unprivileged_port_start=0"]
    : [];

  const holder: ContainerSpec | undefined = attachment && {
    name: `${name}-net`,
    labels,
    image: facts.helper.image,
    binds: [...facts.helper.binds, ticket],
    command: ["/bin/sleep", "2147483647"],
    network: attachment.network,
    hostname: HOSTNAME,
    userns,
    extra: [
      ...attachment.extra,
      ...lowPorts,
      // Without an uplink it is the gateway that publishes them.
      ...(attachment.uplink.isDiverted ? [] : config.network.ports).map((port) =>
        `--publish=${formatPort(port)}`
      ),
    ],
  };
  // A restart follows a source's path anew, so one that the agent can swap needs our check first.
  const isSwappable = guarded.binds.some(({ source }) =>
    [...guarded.binds, ...facts.mirrors].some((it) =>
      !it.readonly && source !== it.source && isWithin(source, it.source)
    )
  );
  const main: ContainerSpec = {
    name,
    labels,
    image: facts.image.image,
    command: ["/bin/sh", "-c", KEEPER],
    network: holder ? `container:${holder.name}` : "none",
    // docker hands the holder's name on by itself, and refuses a second one.
    hostname: holder && engine.name === "docker" ? undefined : HOSTNAME,
    userns: holder && userns ? `container:${holder.name}` : userns,
    caps: grantedCaps(config.caps, engine.name),
    binds: [
      ...volume
        ? [{ source: volume, target: config.workspace.target, readonly: false, isVolume: true }]
        : [],
      ...facts.mirrors.map(({ volume, target, readonly }) => ({
        source: volume,
        target,
        readonly,
        isVolume: true,
      })),
      ...withSubmounts([
        ...facts.image.binds,
        ...facts.kit ? kitBinds(facts.kit) : [],
        ...guarded.binds,
        ...guarded.guards,
      ], facts),
      ...isSwappable ? [ticket] : [],
    ],
    carried: facts.fixedEnv.map((variable) => CARRIER + variable),
    ...config.resources,
    extra: ["--init", "--log-driver=none", ...holder ? [] : lowPorts],
  };
  return {
    holder,
    firewall: attachment && ruleset(policyOf(config), attachment.uplink, facts.networks),
    main,
  };
}
