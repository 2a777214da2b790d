/**
 * Privileged work on a container from outside it. The tools are the host's or the helper image's,
 * never the container's own, and they run where the agent can neither see nor signal them.
 */

import { Failure } from "../../lib/errors.ts";
import { type Argv, attempt, run, start, which } from "../../lib/process.ts";
import type { Bind, ContainerSpec } from "./container.ts";
import type { Engine } from "./engine.ts";

export interface Access {
  /** nsenter where the user may enter the container's namespaces, otherwise a helper container. */
  by: "nsenter" | "helper";
  /** Whether the container's processes are in our own /proc. */
  isLocal: boolean;
  helper: { image: string; binds: Bind[] };
}

export interface Target {
  monitor?: number;
  id: string;
  pid: number;
}

const TIMEOUT_MS = 60_000;

/** Loading a locale takes these small programs longer than their work. */
const NO_LOCALE = { LC_ALL: "C" };

/**
 * Empty if the process has gone. The engine's own mounts name the container, which shows that the
 * PID is not a stranger's: rules loaded by a stale or foreign PID could land on the host.
 */
export async function localMountinfo({ id, pid }: Target): Promise<string> {
  const { code, stdout } = await attempt(["cat", `/proc/${pid}/mountinfo`], { env: NO_LOCALE });
  return code === 0 && stdout.includes(id) ? stdout : "";
}

export class Sidecar {
  constructor(readonly engine: Engine, readonly access: Access, readonly target: Target) {}

  #nsenter(...namespaces: string[]): string[] {
    const user = this.engine.facts.rootless ? ["--user"] : [];
    return ["nsenter", `--target=${this.target.pid}`, ...user, ...namespaces];
  }

  #helper(command: Argv, spec: Partial<ContainerSpec>): Promise<string[]> {
    const { facts } = this.engine;
    const userns = facts.rootless ? `container:${this.target.id}` : undefined;
    return this.engine.throwawayArgv({
      network: "none",
      ...this.access.helper,
      command,
      userns,
      ...spec,
    });
  }

  #program(name: string): string {
    const path = this.access.by === "nsenter" ? which(name) : name;
    if (!path) throw new Failure(`${name} is not installed`, "Run `sandbox doctor`.");
    return path;
  }

  /** Runs nft or ip in the container's network namespace. */
  async #configure(program: string, args: Argv, input?: string): Promise<string> {
    const command = [this.#program(program), ...args];
    const argv = this.access.by === "nsenter"
      ? [...this.#nsenter("--net"), ...command]
      : await this.#helper(command, {
        network: `container:${this.target.id}`,
        caps: ["NET_ADMIN"],
      });
    return (await run(argv, { input, env: NO_LOCALE, timeoutMs: TIMEOUT_MS })).stdout;
  }

  nft(args: Argv, input?: string): Promise<string> {
    return this.#configure("nft", args, input);
  }

  ip(commands: string): Promise<string> {
    return this.#configure("ip", ["-batch", "-"], commands);
  }

  /** Starts a program of the host's in the container's network namespace, as the user, to outlive us. */
  async startInNetwork(
    command: Argv,
    needs: { binds: Bind[]; env: Record<string, string>; user: { uid: number; gid: number } },
  ): Promise<Deno.ChildProcess> {
    const { binds, env, user } = needs;
    const quiet = {
      cwd: "/",
      stdin: "null",
      stdout: "null",
      stderr: "null",
      detached: true,
    } as const;
    if (this.access.by === "nsenter") {
      return start([...this.#nsenter("--net", "--preserve-credentials"), ...command], {
        ...quiet,
        clearEnv: true,
        env,
      });
    }
    const extra = [
      "--detach",
      "--read-only",
      ...Object.entries(env).map(([name, value]) => `--env=${name}=${value}`),
    ];
    const network = `container:${this.target.id}`;
    return start(
      await this.#helper(command, {
        network,
        user: `${user.uid}:${user.gid}`,
        binds: [...this.access.helper.binds, ...binds],
        extra,
      }),
      quiet,
    );
  }

  /** The container's mount table. Empty if it has stopped. */
  async mountinfo(): Promise<string> {
    if (this.access.isLocal) return localMountinfo(this.target);
    const command = ["cat", `/proc/${this.target.pid}/mountinfo`];
    const { code, stdout } = await attempt(await this.#helper(command, { extra: ["--pid=host"] }));
    return code === 0 && stdout.includes(this.target.id) ? stdout : "";
  }

  /** Mounts each path inside the container onto itself, with the given options. */
  async rebind(mounts: readonly { path: string; options: string }[]): Promise<void> {
    // The flags keep mount from reading the container's fstab or running a helper out of its /sbin.
    const script = 'mount=$1 pid=$2; shift 2; while [ $# -gt 0 ]; do LC_ALL=C "$mount" -N "$pid" ' +
      '--internal-only --no-mtab --no-canonicalize --options-source=disable -o "$1" "$2" "$2" || ' +
      "exit; shift 2; done";
    const pairs = mounts.flatMap(({ path, options }) => [options, path]);
    const command = [
      "/bin/sh",
      "-c",
      script,
      "sh",
      this.#program("mount"),
      `${this.target.pid}`,
      ...pairs,
    ];
    const argv = this.access.by === "nsenter"
      // mount switches back to its own namespace, so that must be one which it may enter.
      ? [...this.#nsenter(), this.#program("unshare"), "--mount", ...command]
      : await this.#helper(command, {
        caps: ["SYS_ADMIN", "SYS_CHROOT", "SYS_PTRACE", "DAC_OVERRIDE"],
        extra: ["--pid=host", "--security-opt=apparmor=unconfined"],
      });
    await run(argv, { timeoutMs: TIMEOUT_MS });
  }
}
