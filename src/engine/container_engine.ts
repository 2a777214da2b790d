/** podman and docker, through their clients. */

import { Failure } from "../../lib/errors.ts";
import {
  type Argv,
  attempt,
  type Outcome,
  ProgramFailed,
  run,
  type RunOptions,
  runPipeline,
} from "../../lib/process.ts";
import { randomHex } from "../../lib/hash.ts";
import { commandLine, lines } from "../../lib/text.ts";
import { waitFor } from "../../lib/time.ts";
import { kernel } from "../host/kernel.ts";
import {
  containerArguments,
  type ContainerSpec,
  csvField,
  type Owner,
  ulimitArguments,
} from "./container.ts";
import { clientArgv } from "./endpoint.ts";
import type {
  BridgeInfo,
  Builder,
  ContainerInfo,
  Creation,
  ExecOptions,
  FolderReader,
  ImageInfo,
} from "./engine.ts";
import type { EngineFacts } from "./facts.ts";

/** Only the engines' words for a missing object. A missing context or program is "not found" too. */
const ABSENT =
  /no such (container|image|object|volume|network)\b|image not known|network (\S+ )?not found/i;

/** docker is removing a throwaway that has just ended, which keeps its name till then. */
class BeingRemoved extends Failure {}

interface RawContainer {
  Id: string;
  Name: string;
  ResolvConfPath: string;
  State: {
    Running: boolean;
    Paused: boolean;
    Pid: number;
    Status: string;
    ExitCode: number;
    ConmonPid?: number;
  };
  Config: { Labels: Record<string, string> | null };
  HostConfig: { Privileged: boolean; PidMode: string; NetworkMode: string };
  Mounts: { Type: string; Destination: string }[] | null;
}

interface RawImage {
  Id: string;
  RepoTags: string[] | null;
  Architecture: string;
  Config?: { Labels?: Record<string, string> | null; Env?: string[] | null; User?: string };
}

/** podman's fields, then docker's. */
interface RawNetwork {
  subnets?: { gateway?: string }[];
  ipv6_enabled?: boolean;
  options?: { mtu?: string };
  EnableIPv6?: boolean;
  Options?: Record<string, string>;
}

export class ContainerEngine implements Builder {
  constructor(readonly facts: EngineFacts) {}

  argv(...args: string[]): string[] {
    const { name, endpoint, globalArgs } = this.facts;
    return [...clientArgv(name, endpoint), ...globalArgs, ...args];
  }

  run(args: Argv, options?: RunOptions): Promise<Outcome> {
    return run(this.argv(...args), options);
  }

  /** Runs a subcommand for which a missing object is no failure. A silent daemon is one. */
  async #allowingAbsent(...args: string[]): Promise<string> {
    const argv = this.argv(...args);
    const { code, stdout, stderr } = await attempt(argv);
    if (code === 0 || ABSENT.test(stderr)) return stdout;
    throw new (/is already in progress/.test(stderr) ? BeingRemoved : Failure)(
      new ProgramFailed(argv, code, stderr).message,
      "`sandbox doctor` shows whether the engine is well.",
    );
  }

  async #inspect<Raw>(kind: string, names: readonly string[]): Promise<Raw[]> {
    if (!names.length) return [];
    return JSON.parse((await this.#allowingAbsent(kind, "inspect", ...names)).trim() || "[]") ?? [];
  }

  builder(): Promise<ContainerEngine> {
    return Promise.resolve(this);
  }

  publish(): Promise<void> {
    return Promise.resolve();
  }

  async containers(names: readonly string[]): Promise<ContainerInfo[]> {
    return (await this.#inspect<RawContainer>("container", names)).map((raw) => ({
      id: raw.Id,
      name: raw.Name.replace(/^\//, ""),
      isRunning: raw.State.Running || raw.State.Paused,
      isPaused: raw.State.Paused,
      hasStarted: !/^(created|configured|initialized)$/.test(raw.State.Status),
      pid: raw.State.Pid,
      exitCode: raw.State.ExitCode,
      monitor: !this.facts.remote && /^(running|stopping)$/.test(raw.State.Status)
        ? raw.State.ConmonPid
        : undefined,
      resolvConf: raw.ResolvConfPath,
      network: raw.HostConfig.NetworkMode,
      labels: raw.Config.Labels ?? {},
      bindTargets: (raw.Mounts ?? []).filter((it) => it.Type === "bind").map((it) =>
        it.Destination
      ),
      openings: [
        raw.HostConfig.Privileged && "privileged mode",
        raw.HostConfig.PidMode === "host" && "the host's processes",
        raw.HostConfig.NetworkMode === "host" && "the host's network",
      ].filter((opening) => opening !== false),
    }));
  }

  async images(references: readonly string[]): Promise<ImageInfo[]> {
    return (await this.#inspect<RawImage>("image", references)).map((raw) => ({
      id: raw.Id,
      tags: raw.RepoTags ?? [],
      architecture: raw.Architecture,
      env: raw.Config?.Env ?? [],
      user: raw.Config?.User ?? "",
      labels: raw.Config?.Labels ?? {},
    }));
  }

  async bridge(name: string): Promise<BridgeInfo | undefined> {
    const [raw] = await this.#inspect<RawNetwork>("network", [name]);
    return raw && {
      gateway: raw.subnets?.find(({ gateway }) => gateway?.includes("."))?.gateway,
      hasIpv6: raw.ipv6_enabled ?? raw.EnableIPv6 ?? false,
      mtu: raw.options?.mtu ?? raw.Options?.["com.docker.network.driver.mtu"],
    };
  }

  async labelled(kind: "container" | "image" | "volume", label: string): Promise<string[]> {
    const all = kind === "container" ? ["--all"] : [];
    // Docker 29 lists untagged images only when it is asked for those.
    const ways = kind === "image" ? [[], ["--filter=dangling=true"]] : [all];
    const answers = await Promise.all(
      ways.map((way) => this.run([kind, "ls", ...way, "--quiet", `--filter=label=${label}`])),
    );
    return [...new Set(answers.flatMap(({ stdout }) => lines(stdout)))];
  }

  spentContainers(): Promise<string[]> {
    return Promise.resolve([]);
  }

  async runArgv(spec: ContainerSpec): Promise<string[]> {
    return this.argv("run", "--detach", ...containerArguments(this.facts, await kernel(), spec));
  }

  /** podman's default format has no SHELL instruction. */
  async buildArguments(): Promise<string[]> {
    return this.facts.name === "podman"
      ? ["--format=docker", ...ulimitArguments(this.facts, await kernel())]
      : [];
  }

  async start(name: string, cwd: string, creation?: Creation): Promise<ContainerInfo | undefined> {
    const argv = creation ? await this.runArgv(creation.spec) : this.argv("start", name);
    await run(argv, { env: creation?.env, cwd });
    return (await this.containers([name]))[0];
  }

  execArgv(container: string, argv: Argv, options: ExecOptions = {}): string[] {
    const { user = { uid: 0, gid: 0 }, takesInput, terminal, variables = {} } = options;
    // The default sequence would swallow Ctrl-P. docker cannot do without one.
    const keys = this.facts.name === "podman" ? "" : "ctrl-^,ctrl-^,ctrl-^,ctrl-_";
    return this.argv(
      "exec",
      // Given no group, the engine looks all of them up.
      `--user=${user.uid}${user.groups?.length ? "" : `:${user.gid}`}`,
      ...takesInput ? ["--interactive"] : [],
      ...terminal ? ["--tty", `--detach-keys=${keys}`] : [],
      ...Object.keys(variables).map((name) => `--env=${name}`),
      container,
      ...argv,
    );
  }

  async throwawayArgv(spec: ContainerSpec): Promise<string[]> {
    const args = containerArguments(this.facts, await kernel(), spec);
    return this.argv("run", "--rm", "--interactive", "--log-driver=none", ...args);
  }

  async changes(container: string): Promise<string> {
    return (await this.run(["diff", container])).stdout;
  }

  async commit(container: string, label: string): Promise<string> {
    const change = `--change=LABEL ${label}`;
    // Rootless podman 4.3 cannot commit where storage.conf names a driver and no runroot. The other
    // way is slower, since it copies the whole image too.
    const printed = await this.run(["commit", change, container]).then(
      ({ stdout }) => stdout,
      () => runPipeline(this.argv("export", container), this.argv("import", change, "-")),
    );
    return lines(printed).at(-1)!;
  }

  async reader(image: string, volumes: readonly string[]): Promise<FolderReader> {
    const name = `ws-save-${randomHex(6)}`;
    const mounts = volumes.map((it) => `--volume=${it}:/${it}`);
    const flags = [`--name=${name}`, "--pull=never", "--network=none", ...mounts];
    await this.run(["create", ...flags, image, "true"]);
    return {
      // Without the dot, the engines differ on whether the folder's own name leads each path.
      argv: (folder) => this.argv("cp", `${name}:${folder}/.`, "-"),
      [Symbol.asyncDispose]: () => this.removeContainers([name]),
    };
  }

  async unpause(name: string): Promise<void> {
    await this.run(["unpause", name]);
  }

  async restart(name: string): Promise<boolean> {
    return (await attempt(this.argv("restart", "-t", "0", name))).code === 0;
  }

  async stop(name: string, graceSeconds: number): Promise<void> {
    await this.#allowingAbsent("stop", "-t", `${graceSeconds}`, name);
  }

  async removeContainers(names: readonly string[]): Promise<void> {
    const atOnce = this.facts.name === "podman" ? ["--time=0", "--depend", "--ignore"] : [];
    // Given a container beside those that depend on it, podman 5 can leave it, and still exit with 0.
    const batches = this.facts.name === "podman" ? names.map((it) => [it]) : [names];
    for (const batch of batches.filter((it) => it.length)) {
      const remove = () => this.#allowingAbsent("rm", "--force", "--volumes", ...atOnce, ...batch);
      const isGone = () =>
        remove().then(() => true, (it) => it instanceof BeingRemoved ? false : Promise.reject(it));
      if (!await waitFor(isGone, 120_000)) await remove();
    }
  }

  /** Only podman can make a volume for an owner, by the ids of its own user namespace. */
  async ensureVolume(
    name: string,
    labels: Record<string, string>,
    owner?: Owner,
  ): Promise<boolean> {
    const options = owner && this.facts.name === "podman"
      ? [`--opt=o=uid=${owner.uid},gid=${owner.gid}`]
      : [];
    const pairs = Object.entries(labels).map(([key, value]) => `${key}=${value}`);
    // Older podman reads this flag, and only this one, as CSV.
    const isCsv = pairs.some((pair) => csvField(pair) !== pair) &&
      /--label strings\b/.test((await this.run(["volume", "create", "--help"])).stdout);
    const flags = pairs.map((pair) => `--label=${isCsv ? csvField(pair) : pair}`);
    const argv = this.argv("volume", "create", ...flags, ...options, name);
    const { code, stderr } = await attempt(argv);
    if (code !== 0 && !/already exists/.test(stderr)) throw new ProgramFailed(argv, code, stderr);
    return code === 0 && options.length > 0;
  }

  async removeVolume(name: string, isForced = false): Promise<void> {
    await this.#allowingAbsent("volume", "rm", name).catch(async (error) => {
      if (!isForced) throw error;
      const { stdout } = await this.run(["ps", "--all", "--quiet", `--filter=volume=${name}`]);
      await this.removeContainers(lines(stdout));
      await this.removeVolume(name);
    });
  }

  /** The container is never started, and an archive keeps the agent's .git away from host git. */
  describeVolume(name: string, image: string): string {
    const call = (...args: string[]) => commandLine(this.argv(...args));
    return [
      call("create", `--name=${name}`, `--volume=${name}:/work`, image, "true"),
      `${call("cp", `${name}:/work/.`, "-")} >${name}.tar`,
      call("rm", name),
    ].join("\n");
  }

  async removeUnused(kind: "image" | "network", name: string): Promise<boolean> {
    return (await attempt(this.argv(kind, "rm", name))).code === 0;
  }
}
