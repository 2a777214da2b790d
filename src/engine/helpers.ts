/**
 * Every short-lived container of our own, with all that it may get. `helperArgv` is the only way to
 * start one. What a row does not name, the helper lacks: it has no network, no capability and no
 * mount but the read-only system folders that its image is made of.
 *
 * Three things are not in the table. `reader` in container_engine.ts mounts volumes in a container
 * that is never started. Every pod, a helper's too, begins with the step "prepare" of
 * cluster/manifests.ts. And a cluster runs a helper in a container of the sandbox's own pod where
 * one suits, with that container's rights: see `throwawayArgv` in cluster/mod.ts.
 */

import { Failure } from "../../lib/errors.ts";
import type { Argv } from "../../lib/process.ts";
import { type Bind, type ContainerSpec, type Owner, ownerText } from "./container.ts";
import type { Engine } from "./engine.ts";
import { usualBridge } from "./networks.ts";

interface Helper {
  /** "joined" is the namespace of the container that it is started for. */
  network?: "host" | "bridge" | "joined";
  /** Whose processes it may see. */
  processes?: "host" | "joined";
  /** Only where it runs as root. */
  caps?: readonly string[];
  /** Lifts docker's AppArmor profile, which forbids every mount. */
  mayMount?: true;
  /** The sandbox's volumes. */
  volumes?: "read" | "write";
  /** Folders of the user's machine. */
  folders?: "read" | "write";
}

const HELPERS = {
  /** Runs a program of an image, to learn its accounts or its variables, or to copy an agent out. */
  imageProbe: {},
  /** Reads the engine's /proc: which kernel it runs on, or a container's mount table. */
  processReader: { processes: "host" },
  /** Tries whether the engine's machine shares one folder, which is about to be mounted anyway. */
  shareProbe: { folders: "write", caps: ["DAC_OVERRIDE"] },
  /** Reads the resolvers that the engine hands out. */
  resolverProbe: { network: "bridge" },
  /** Lists the addresses of the engine's machine, so that they can be closed. */
  addressProbe: { network: "host" },
  /**
   * Loads and lists the rules, and is the companion. Root is not the user, whose private folder holds
   * the link's socket. It sees the holder's processes where it must end with them.
   */
  firewall: {
    network: "joined",
    processes: "joined",
    caps: ["NET_ADMIN", "DAC_OVERRIDE"],
    folders: "read",
  },
  /** Mounts a guard or a cover into the sandbox from outside. */
  mounter: {
    processes: "host",
    caps: ["SYS_ADMIN", "SYS_CHROOT", "SYS_PTRACE", "DAC_OVERRIDE"],
    mayMount: true,
  },
  /** Loads the AppArmor profile of the sandbox's own Docker engine. It runs nothing of the agent's. */
  profileLoader: { caps: ["MAC_ADMIN", "SYS_ADMIN"], mayMount: true },
  /** Fills a volume, empties it, or gives it to its owner. */
  volumeEditor: { volumes: "write", caps: ["CHOWN", "DAC_OVERRIDE", "FOWNER"] },
  /** Lists and packs the files that a removal would delete. */
  fileReader: { volumes: "read", caps: ["DAC_OVERRIDE"] },
  /** Git in a stopped sandbox's own repositories, which borrow the user's objects. */
  git: { volumes: "write", folders: "read" },
  /** Git that looks for work which a removal would lose. */
  gitReader: { volumes: "read", folders: "read" },
  /** Serves a filtered copy. Whatever links the agent lays, there is only the copy to lead to. */
  copyServer: { volumes: "write", caps: ["DAC_OVERRIDE", "FOWNER"] },
} satisfies Record<string, Helper>;

export type HelperName = keyof typeof HELPERS;

/** An image, and the folders of this machine that it is made of. */
export interface RootFiles {
  image: string;
  binds: Bind[];
}

export interface HelperOptions extends Pick<ContainerSpec, "name" | "userns" | "runsc"> {
  root: RootFiles;
  mounts?: readonly Bind[];
  /** Defaults to root. */
  user?: Owner | string;
  /** The id of the container that it is started for. */
  joins?: string;
  seesJoinedProcesses?: boolean;
  /** Their values are no secrets. */
  env?: Record<string, string>;
}

function granted(name: HelperName, mount: Bind): Bind {
  const { volumes, folders }: Helper = HELPERS[name];
  const access = mount.isVolume ? volumes : folders;
  if (access) return { ...mount, readonly: mount.readonly || access === "read" };
  throw new Failure(
    `the ${name} helper may not be given ${mount.source}`,
    "It is a bug in sandbox.",
  );
}

export function helperSpec(
  { facts }: Pick<Engine, "facts">,
  helper: HelperName,
  command: Argv,
  options: HelperOptions,
): ContainerSpec {
  const { network, processes, caps, mayMount }: Helper = HELPERS[helper];
  const { root, mounts = [], name, userns, runsc, env = {} } = options;
  const user = typeof options.user === "object" ? ownerText(options.user) : options.user;
  const namespaces = {
    host: "host",
    bridge: usualBridge(facts),
    joined: `container:${options.joins}`,
  };
  const seesProcesses = processes === "host" || options.seesJoinedProcesses;
  return {
    image: root.image,
    command,
    name,
    user,
    userns,
    runsc,
    network: network ? namespaces[network] : "none",
    pid: processes && seesProcesses ? namespaces[processes] : undefined,
    caps: !user || user.startsWith("0:") ? caps : [],
    mayMount,
    binds: [
      ...root.binds.map((it) => ({ ...it, readonly: true })),
      ...mounts.map((it) => granted(helper, it)),
    ],
    extra: Object.entries(env).map(([key, value]) => `--env=${key}=${value}`),
  };
}

/** The command line that runs `command` once in a helper, on our standard input. */
export function helperArgv(
  engine: Engine,
  helper: HelperName,
  command: Argv,
  options: HelperOptions,
): Promise<string[]> {
  return engine.throwawayArgv(helperSpec(engine, helper, command, options));
}

export function volumeAt(source: string, target: string): Bind {
  return { source, target, readonly: false, isVolume: true };
}
