/** From a config and the facts of this machine to everything that will be created. No I/O here. */

import { Failure } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { basename, dirname, join, relative } from "node:path";
import { addedCaps, grantedCaps } from "../../config/tables/capabilities.ts";
import type { Config, Mount } from "../../config/model.ts";
import { formatPort } from "../../config/schema/network_text.ts";
import {
  type Bind,
  type ContainerSpec,
  type Group,
  type Owner,
  userNamespace,
} from "../../engine/container.ts";
import { describeEngine, type EngineFacts } from "../../engine/facts.ts";
import { traitsOf } from "../../engine/traits.ts";
import { slug } from "../../image/built_image.ts";
import { ruleset } from "../../network/rules/ruleset.ts";
import { toolchainBinds } from "../../provision/toolchains/find.ts";
import type { AskedBind } from "../../sandbox/asked_bind.ts";
import { CARRIER } from "../../sandbox/variables.ts";
import { enginePorts } from "../../config/resolve/engine_ports.ts";
import { policyOf } from "../../network/plan.ts";
import { LABELS } from "../../sandbox/sandbox.ts";
import type { Facts, PlannedMirror, Unshared } from "./facts.ts";
import { helperSpec, volumeAt } from "../../engine/helpers.ts";
import ignore from "ignore";

export interface Plan extends Group {
  firewall?: string;
}

export const HOSTNAME = "devbox";

/** The engines' own 64 MB crashes a browser. Only what is written there takes memory. */
export const DEFAULT_SHM = "1g";

/** See ../start/permit.ts. */
export const PERMIT_TARGET = "/run/ticket";

/** The container's own process. On a stop it gives the agent's processes five seconds. */
const MAIN_PROCESS = `PATH=/usr/bin:/bin:$PATH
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

export function askedBinds(config: Config, unshared: readonly Unshared[] = []): AskedBind[] {
  return askedMounts(config).map(({ exclude, ...bind }) => {
    const isShared = !unshared.some(({ source }) => source === bind.source);
    const showsGit = !ignore().add(exclude).ignores(".git/");
    return exclude.length || !isShared ? { ...bind, copy: { showsGit } } : bind;
  });
}

/** A volume is always a folder, so this is a copy of the file's folder with all else left out. */
function loneFile({ source, target }: Mount, volume: string, index: number): PlannedMirror {
  const [name, folder] = [basename(source), `/opt/mounts/${index}`];
  return {
    source: dirname(source),
    target: folder,
    readonly: true,
    exclude: ["/*", `!/${name.replace(/[\\*[\]]| $/g, "\\$&").replaceAll("?", "[?]")}`],
    volume,
    covered: [],
    link: { to: join(folder, name), target },
  };
}

/** A copy is made anew with each container, so that it never holds what is excluded by now. */
export function planMirrors(
  config: Config,
  prefix: string,
  unshared: readonly Unshared[] = [],
): PlannedMirror[] {
  const all = askedMounts(config);
  const find = (mount: Mount) => unshared.find(({ source }) => source === mount.source);
  return all.filter((it) => it.exclude.length || find(it)).map((mount, index) => {
    const volume = `${prefix}-${index}`;
    if (find(mount)?.isFile) return loneFile(mount, volume, index);
    const within = all.filter((it) => it !== mount && isWithin(it.target, mount.target));
    return { ...mount, volume, covered: within.map((it) => relative(mount.target, it.target)) };
  });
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

/** A user who mounts something on HOME or /tmp has made their own arrangement. */
function ownBinds({ workspace, mounts }: Config, facts: Facts): Bind[] {
  const { homeVolume, temporaryVolumes, account: { home } } = facts;
  return Object.entries({ ...homeVolume && { [home]: homeVolume }, ...temporaryVolumes })
    .filter(([place]) => ![workspace, ...mounts].some(({ target }) => isWithin(place, target)))
    .map(([target, source]) => ({ source, target, readonly: false, isVolume: true }));
}

/** In a pod, it is root that starts each command for the user. The user holds none of these. */
export function capsOf({ caps }: Config, engine: EngineFacts, { uid }: Owner): string[] {
  const toBecome = !traitsOf(engine).execsAsUser && uid !== 0 ? ["CHOWN", "SETGID", "SETUID"] : [];
  return [...new Set([...grantedCaps(caps, engine.name), ...toBecome])];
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
  const permit = { source: facts.permit, target: PERMIT_TARGET, readonly: true };
  // Only root can hold a capability, so for anyone else this one is granted another way.
  const lowPorts = addedCaps(config.caps).includes("NET_BIND_SERVICE")
    ? ["--sysctl=net.ipv4.ip_unprivileged_port_start=0"]
    : [];

  const published = enginePorts(config);
  const holder: ContainerSpec | undefined = attachment && {
    name: `${name}-net`,
    labels,
    image: facts.helper.image,
    binds: [...facts.helper.binds, permit],
    command: ["/bin/sleep", "2147483647"],
    network: attachment.network,
    hostname: HOSTNAME,
    userns,
    extra: [
      ...attachment.extra,
      ...lowPorts,
      ...published.map((port) => `--publish=${formatPort(port)}`),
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
    command: ["/bin/sh", "-c", MAIN_PROCESS],
    network: holder ? `container:${holder.name}` : "none",
    hostname: holder && traitsOf(engine).handsOnHostname ? undefined : HOSTNAME,
    runsc: facts.runsc,
    // runsc cannot join a user namespace, and need not: it mounts no /sys of the host's.
    userns: holder && userns && !facts.runsc ? `container:${holder.name}` : userns,
    caps: capsOf(config, engine, facts.account),
    binds: [
      ...ownBinds(config, facts),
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
        ...toolchainBinds(facts.toolchains ?? []),
        ...guarded.binds,
        ...guarded.guards,
      ], facts),
      ...facts.gitBinds ?? [],
      ...config.volumes.map((target) => ({
        source: facts.volumes![target]!,
        target,
        readonly: false,
        isVolume: true,
      })),
      ...isSwappable ? [permit] : [],
    ],
    carried: facts.fixedEnv.map((variable) => CARRIER + variable),
    shm: DEFAULT_SHM,
    ...config.resources,
    extra: ["--init", "--log-driver=none", ...holder ? [] : lowPorts],
  };
  return {
    holder,
    firewall: attachment && ruleset(policyOf(config, published), attachment.uplink, facts.networks),
    main,
    ...traitsOf(engine).startsAsOne && {
      fixed: {
        owner: facts.account,
        companion: facts.program,
        beside: facts.mirrors.map(({ volume }) =>
          helperSpec({ facts: engine }, "copyServer", [], {
            root: { image: facts.program, binds: [] },
            mounts: [volumeAt(volume, "/copy")],
            user: facts.account,
          })
        ),
      },
    },
  };
}
