/** From a config and the facts of this machine to everything that will be created. No I/O here. */

import { Failure } from "../../../lib/errors.ts";
import { isWithin } from "../../../lib/files.ts";
import { basename, join, relative } from "node:path";
import { addedCaps, grantedCaps } from "../../config/tables/capabilities.ts";
import type { Config } from "../../config/model.ts";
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
import { CARRIER } from "../../sandbox/variables.ts";
import type { Kernel } from "../../host/kernel.ts";
import type { PlanPart, Survey } from "../../sandbox/plan_part.ts";
import type { SliceValue } from "../../sandbox/slice.ts";
import { DEFAULT_SHM, HOSTNAME } from "../../sandbox/container_defaults.ts";
import { type Paths, planPaths, planSetUp, type SetUp } from "./set_up.ts";
import type { RootFiles } from "../../engine/helpers.ts";
import type { NeededPath } from "../../sandbox/mount_points.ts";
import { PERMIT_TARGET } from "../../sandbox/permit.ts";
import { joinScripts } from "../../../lib/shell_text.ts";
import mainProcess from "./main_process.sh" with { type: "text" };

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

/** In a pod, it is root that starts each command for the user. The user holds none of these. */
export function capsOf({ caps }: Config, engine: EngineFacts, { uid }: Owner): string[] {
  const toBecome = !traitsOf(engine).execsAsUser && uid !== 0 ? ["CHOWN", "SETGID", "SETUID"] : [];
  return [...new Set([...grantedCaps(caps, engine.name), ...toBecome])];
}

/** What is known of the machine and of the sandbox, besides the features' parts. */
export interface Facts extends Pick<Survey, "account" | "asked" | "labels" | "usesHostImage"> {
  id: string;
  name?: string;
  engine: EngineFacts;
  runsc?: string;
  groups?: number[];
  /** Whether the project's folder is another user's. */
  isOthers?: boolean;
  kernel: Kernel;
  image: RootFiles;
  helper: RootFiles;
  /** The text of /etc/hosts, where the engine writes none. */
  hosts?: string;
  /** Our own program's image, where it has one. */
  program: string;
  fixedEnv: string[];
  permit: string;
  /** Where our form of the engine's system call filter is written, if it needs one. */
  seccomp?: string;
}

/** All that is applied, apart from the images. */
export interface Plan extends Group {
  firewall?: string;
  setUp: SetUp;
  paths: Paths;
  /** On the host. */
  needed: NeededPath[];
  slices: SliceValue[];
}

/** Read-only does not reach the filesystems mounted beneath a folder, so each is named as well. */
function withSubmounts(binds: readonly Bind[], { engine, kernel }: Facts): Bind[] {
  const points = engine.remote ? [] : [...new Set(kernel.mounts.map(({ point }) => point))];
  const beneath = binds.filter(({ readonly, isVolume }) => readonly && !isVolume).flatMap((bind) =>
    points.filter((point) => isWithin(point, bind.source)).map((source) => ({
      source,
      target: join(bind.target, relative(bind.source, source)),
      readonly: true,
    }))
  );
  const all = [...binds, ...beneath];
  return all.filter((bind) => bind === all.find(({ target }) => target === bind.target));
}

export function planSandbox(config: Config, facts: Facts, parts: readonly PlanPart[]): Plan {
  const { engine, labels, asked } = facts;
  checkLimits(config, engine);
  const attachment = parts.find(({ network }) => network)?.network;
  // The name shows in /etc/hosts, and a snapshot should learn nothing from it.
  const words = config.workspace.mode === "snapshot"
    ? []
    : [basename(config.project), ...facts.name ? [facts.name] : []].map(slug);
  const name = ["ws", ...words, facts.id].join("-");
  const userns = userNamespace(engine, facts.account);
  const permit = { source: facts.permit, target: PERMIT_TARGET, readonly: true };
  // Only root can hold a capability, so for anyone else this one is granted another way.
  const lowPorts = addedCaps(config.caps).includes("NET_BIND_SERVICE")
    ? ["--sysctl=net.ipv4.ip_unprivileged_port_start=0"]
    : [];
  const holder: ContainerSpec | undefined = attachment && {
    name: `${name}-net`,
    labels,
    image: facts.helper.image,
    binds: [...facts.helper.binds, permit],
    command: ["/bin/sleep", "2147483647"],
    network: attachment.network,
    hostname: HOSTNAME,
    userns,
    extra: [...attachment.extra, ...lowPorts],
  };
  // After a restart by the engine, a shared folder would have no covers, and its path might lead elsewhere.
  const isShared = asked.some(({ copy }) => !copy);
  const binds = [
    ...withSubmounts([...parts.flatMap(({ mounts = [] }) => mounts), ...facts.image.binds], facts),
    ...isShared ? [permit] : [],
  ];
  const main: ContainerSpec = {
    name,
    labels,
    image: facts.image.image,
    command: ["/bin/sh", "-c", joinScripts(mainProcess).trimEnd()],
    network: holder ? `container:${holder.name}` : "none",
    hostname: holder && traitsOf(engine).handsOnHostname ? undefined : HOSTNAME,
    runsc: facts.runsc,
    seccomp: isShared ? facts.seccomp : undefined,
    // runsc cannot join a user namespace, and need not: it mounts no /sys of the host's.
    userns: holder && userns && !facts.runsc ? `container:${holder.name}` : userns,
    caps: capsOf(config, engine, facts.account),
    groups: facts.groups?.length ? facts.groups : undefined,
    binds,
    carried: facts.fixedEnv.map((variable) => CARRIER + variable),
    shm: DEFAULT_SHM,
    ...config.resources,
    extra: ["--init", "--log-driver=none", ...holder ? [] : lowPorts],
  };
  const beside = parts.flatMap(({ helpers = [] }) => helpers);
  return {
    holder,
    firewall: attachment?.firewall,
    main,
    ...traitsOf(engine).startsAsOne &&
      { fixed: { owner: facts.account, companion: facts.program, beside } },
    setUp: planSetUp({ ...facts, binds }, parts),
    paths: planPaths({
      account: facts.account,
      binds,
      askedBinds: asked,
      workspace: config.workspace,
      shape: { user: config.user },
    }),
    needed: parts.flatMap(({ needed = [] }) => needed),
    slices: parts.flatMap(({ slices = [] }) => slices),
  };
}
