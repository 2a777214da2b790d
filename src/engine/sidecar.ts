/**
 * Privileged work on a container from outside it. The tools are the host's or the helper image's,
 * never the container's own, and they run where the agent can neither see nor signal them.
 */

import { Failure } from "../../lib/errors.ts";
import { type Argv, attempt, type Outcome, run, which } from "../../lib/process.ts";
import { BUSYBOX } from "./pod_names.ts";
import type { Engine } from "./engine.ts";
import { traitsOf } from "./traits.ts";
import { helperArgv, type HelperName, type HelperOptions, type RootFiles } from "./helpers.ts";
import { Mounter, type MountStep } from "./mounter.ts";

export interface Access {
  /** nsenter where the user may enter the container's namespaces, otherwise a helper container. */
  by: "nsenter" | "helper";
  /** Whether the container's processes are in our own /proc. */
  isLocal: boolean;
  helper: RootFiles;
}

export interface RunningContainer {
  monitor?: number;
  id: string;
  pid: number;
  /** The container whose network, and so whose /etc/hosts, it shares. */
  joined?: string;
  /** Under gVisor, the process that has the container's mounts. */
  gofer?: number;
}

const TIMEOUT_MS = 180_000;

/** Loading a locale takes these small programs longer than their work. */
const NO_LOCALE = { LC_ALL: "C" };

/**
 * The engine's own mounts name the container, which shows that a PID is not a stranger's: rules
 * loaded by a stale or foreign PID could land on the host.
 */
function ifOwn({ id, joined }: RunningContainer, { code, stdout }: Outcome): string {
  return code === 0 && [id, joined].some((it) => it && stdout.includes(it)) ? stdout : "";
}

/** Empty if the process has gone. */
export async function localMountinfo(target: RunningContainer): Promise<string> {
  const path = `/proc/${target.gofer ?? target.pid}/mountinfo`;
  return ifOwn(target, await attempt(["cat", path], { env: NO_LOCALE }));
}

export class Sidecar {
  constructor(
    readonly engine: Engine,
    readonly access: Access,
    readonly target: RunningContainer,
  ) {}

  #helper(
    name: HelperName,
    command: Argv,
    options: Partial<HelperOptions> = {},
  ): Promise<string[]> {
    const { facts } = this.engine;
    const userns = facts.name === "podman" && facts.rootless
      ? `container:${this.target.id}`
      : undefined;
    return helperArgv(this.engine, name, command, {
      root: this.access.helper,
      joins: this.target.id,
      userns,
      ...options,
    });
  }

  #program(name: string): string {
    const path = this.access.by === "nsenter" ? which(name) : name;
    if (!path) throw new Failure(`${name} is not installed`, "Run `sandbox doctor`.");
    return path;
  }

  /** The command that runs `command` in the container's network namespace, with NET_ADMIN. */
  async inNetwork(command: Argv, helper: Partial<HelperOptions> = {}): Promise<string[]> {
    const { pid, monitor } = this.target;
    if (this.access.by === "helper") return await this.#helper("firewall", command, helper);
    // In conmon's user namespace root is the user. In the container's it may be one of their subuids.
    const user = this.engine.facts.rootless ? [`--user=/proc/${monitor ?? pid}/ns/user`] : [];
    return [this.#program("nsenter"), ...user, `--net=/proc/${pid}/ns/net`, ...command];
  }

  /** Not by way of the companion, for a second opinion. */
  async nft(args: Argv, input?: string): Promise<string> {
    const argv = await this.inNetwork([this.#program("nft"), ...args]);
    return (await run(argv, { input, env: NO_LOCALE, timeoutMs: TIMEOUT_MS })).stdout;
  }

  /** The container's mount table. Empty if it has stopped. */
  async mountinfo(): Promise<string> {
    if (this.access.isLocal) return localMountinfo(this.target);
    // No container may look at a pod's node, so the pod's own word is taken. It has nothing of ours mounted.
    if (!traitsOf(this.engine.facts).sharesFiles) {
      const inside = this.engine.execArgv(this.target.id, [BUSYBOX, "cat", "/proc/self/mountinfo"]);
      const { code, stdout } = await attempt(inside, { maxBytes: 16 * 1024 * 1024 });
      return code === 0 ? stdout : "";
    }
    const command = ["cat", `/proc/${this.target.pid}/mountinfo`];
    return ifOwn(this.target, await attempt(await this.#helper("processReader", command)));
  }

  async mounter(): Promise<Mounter> {
    if (this.target.gofer) throw new Failure("nothing can be mounted into gVisor from outside");
    const user = this.engine.facts.rootless ? ["--user"] : [];
    const nsenter = ["nsenter", `--target=${this.target.pid}`, ...user];
    const shell = this.access.by === "nsenter"
      // mount switches back to its own namespace, so that must be one which it may enter.
      ? [...nsenter, this.#program("unshare"), "--mount", "/bin/sh"]
      : await this.#helper("mounter", ["/bin/sh"]);
    return new Mounter(shell, [
      this.#program("mount"),
      this.#program("umount"),
      this.#program("nsenter"),
      `${this.target.pid}`,
    ]);
  }

  async rebind(steps: readonly MountStep[]): Promise<void> {
    await using mounter = await this.mounter();
    await mounter.rebind(steps);
  }
}
