/** One sandbox: what we have stored about it, and the ways to reach it. */

import { isWithin, list, remove } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { lock } from "../../lib/lock.ts";
import { join } from "node:path";
import type { Argv } from "../../lib/process.ts";
import type { Stamps } from "../../lib/stamps.ts";
import { readStored, type StoredFormat, writeStored } from "../../lib/stored.ts";
import type { BrokeredSecret, Config, Flags, Mount, Recipe } from "../config/model.ts";
import type { PolicyRule, Port } from "../config/schema/network_rules.ts";
import { isProjectAt } from "../config/project/index.ts";
import type { Bind } from "../engine/container.ts";
import type { Engine, ExecOptions } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { type Access, type RunningContainer, Sidecar } from "../engine/sidecar.ts";
import type { Account } from "../host/account.ts";
import type { Host } from "../host/user.ts";
import type { Firewall } from "../network/rules/firewall.ts";
import type { Rules } from "../network/gateway/protocol.ts";
import type { Client } from "../network/link/protocol.ts";
import type { FirewallPolicy, Uplink } from "../network/rules/ruleset.ts";
import type { ToolchainFolder } from "../provision/toolchains/find.ts";
import type { OldKit } from "../provision/agent_clis/old_kit.ts";
import type { AskedBind } from "./asked_bind.ts";
import type { Shape } from "../lifecycle/plan/drift.ts";
import { openEngine } from "../engine/select/open.ts";

/** All of a sandbox's network that can change while it runs. It holds no key. */
export interface NetworkPlan {
  /** Absent without a network. */
  firewall?: FirewallPolicy;
  rules: Rules;
  /** In the order of their ports. One that has gone keeps its place, with no upstream. */
  secrets: ({ name: string } & Partial<Pick<BrokeredSecret, "upstream" | "command" | "login">>)[];
  /** Those that the gateway forwards. */
  ports: Port[];
  clients?: Client[];
}

/** The network namespace that the companion joins: the holder's or, with no network, the sandbox's own. */
export interface NetworkNamespace {
  target: RunningContainer;
  access: Access;
  uplink?: Uplink;
}

/** What holds while the containers run. It is proved again before each command. */
export interface Running {
  main: RunningContainer;
  holder?: RunningContainer;
  access: Access;
  firewall?: Firewall & { policy: FirewallPolicy };
  /** The first release did not store it. */
  network?: NetworkPlan;
  /** The supervisor that was given the keys. They end with it. */
  keyHolder?: number;
  guards: Bind[];
  /** The host's paths that the agent cannot change. */
  guardedPaths?: string[];
  /** When one of these changes, there may be more to guard. */
  seen?: Stamps;
  /** The files and folders that the mounts and guards were worked out from. */
  basis: string;
  /** Whether the start-up commands have all succeeded. */
  isReady: boolean;
  /** Those of `commands.start` that have run. */
  started?: string[];
  services?: RunningServices;
}

/** What `net allow`, `net deny` and `net forget` have changed. */
export interface LiveRules {
  allow: PolicyRule[];
  deny: PolicyRule[];
  /** Allow rules of the config that no longer count. */
  forgotten: PolicyRule[];
}

/** A mount with excludes. The sandbox gets the volume, which is kept in step with the source. */
export interface MirrorRecord extends Mount {
  volume: string;
  /** Paths within it at which something else is mounted. */
  covered: string[];
}

/** What the container has been given of the host's. */
export interface HostSettings {
  certificates: { path: string; changedAt?: number }[];
  zone?: string;
  /** The script that laid its links. */
  places?: string;
}

export interface GivenAgent {
  /** What starts it inside. Absent for the image's own. */
  command?: string[];
  /** Changes with the host's installation. */
  program?: string;
  /** Changes with its launcher, and with what it was given of the user's set-up. */
  setup?: string;
  isSetUp?: boolean;
  /** What of that set-up stayed out, each with the reason. */
  leftOut: string[];
  /** From HOME, the links to its copies of the user's files. */
  copies: string[];
  /** By file, the settings that came from the host, so that they can be taken back. */
  settings: Record<string, string[][]>;
}

/** It is stored before its container is made, so that no crash leaves one unknown. */
export interface ServiceRecord {
  container: string;
  image: string;
  volumes: string[];
  /** Of its config. A value in that may be a secret. */
  hash: string;
  /** The names that its /etc/hosts has. */
  names: string;
  /** One that never got ready is made anew, since a variable of the host's may have been mended. */
  wasReady?: boolean;
}

/** Since the sandbox last started. */
export interface RunningServices {
  /** The names that the sandbox's /etc/hosts has. */
  names: string;
  /** By name, the process of each one that got ready. */
  pids: Record<string, number>;
}

export interface SandboxRecord {
  /** Where its project was last seen. */
  project: string;
  /** Which project that is. A record from before the index has its path for an anchor. */
  anchor?: string;
  /** Without an anchor, the inode in the basis that it last ran on is all that leads to its project. */
  lastBasis?: string;
  /** The project has moved, and the container still has its mounts from the old place. */
  hasOldMounts?: boolean;
  configFiles: string[];
  envFile?: string;
  name?: string;
  createdAt: string;
  flags: Flags;
  shape: Shape;
  engine: EngineFacts;
  /** Under gVisor. Any container that runs its image, or git on its data, gets this runtime too. */
  runsc?: string;
  account: Account;
  /** `agents` are those that were built into it. */
  image: { reference: string; id?: string; hash?: string; agents?: Recipe["tools"] };
  /** The holder keeps the network namespace. There is none without a network. */
  containers: { main: string; holder?: string };
  /** A volume that is filled holds the agent's work, and is never filled again. */
  workspace: Config["workspace"] & { volume?: string; isFilled?: boolean };
  promotion: Config["promotion"];
  /** The mounts that were asked for, and all that the container was created with. */
  askedBinds: AskedBind[];
  binds: Bind[];
  /** Variables whose values were fixed when the container was created. */
  fixedEnv: string[];
  mirrors?: MirrorRecord[];
  /** With the host image. */
  toolchains?: ToolchainFolder[];
  /** It outlives the containers. The first release kept HOME in the container. */
  homeVolume?: string;
  /** By their places, those for /tmp and /var/tmp, where a stop would otherwise empty these. */
  temporaryVolumes?: Record<string, string>;
  /** When the first container that had it was created. Absent until it is ready. */
  homeSince?: string;
  /** By their places inside, the names of the config's `volumes`, past ones too. */
  volumes?: Record<string, string>;
  /** By name, the agent CLIs that the container has been given. */
  agents?: Record<string, GivenAgent>;
  /** Where those that the user has described keep their conversations. */
  histories?: string[];
  /** The first release's mounts for its agent CLIs, and the volumes that it gave them. */
  kit?: OldKit;
  toolVolumes?: string[];
  /** Each holds a git folder of the sandbox's own, by its place inside, and outlives the containers. */
  gitVolumes?: Record<string, string>;
  /** The files of the user's that the global git settings inside were made from, with their times. */
  gitSettings?: Record<string, number>;
  /** Set while git inside may use the project's remotes. */
  gitRemote?: { branches: string[]; force: boolean; sshAgent?: string };
  /** Whether gh inside has been pointed at the broker. */
  hasGh?: true;
  /** By name. They go with the containers. */
  services?: Record<string, ServiceRecord>;
  /** By "SERVICE:PATH". They outlive the containers. */
  serviceVolumes?: Record<string, string>;
  uplink?: Uplink;
  hostSettings?: HostSettings;
  liveRules?: LiveRules;
  /** What `port add` has added. */
  livePorts?: Port[];
  /** How far the container has come. One that is not yet `created` is made again from nothing. */
  stage: "planned" | "created" | "set-up";
  running?: Running;
  /** For selftest's throwaways: the process that they must not outlive. */
  ownerPid?: number;
}

const FORMAT: StoredFormat = {
  version: 1,
  required: ["project", "flags", "shape", "engine", "account", "containers", "workspace", "stage"],
  remedy: "Run `sandbox down` to remove the sandbox. A snapshot's files are kept.",
};

export const LABELS = {
  id: "sandbox.id",
  project: "sandbox.project",
  /** Tells our containers from those of another user of the same daemon. */
  owner: "sandbox.owner",
};

export async function ownerId(host: Host): Promise<string> {
  return (await sha256(`${host.uid}\0${host.stateDir}`)).slice(0, 12);
}

/** The place of a sandbox, which may or may not exist. */
export class Slot {
  readonly folder: string;

  constructor(readonly host: Host, readonly id: string) {
    this.folder = join(host.stateDir, "sandboxes", id);
  }

  static async of(host: Host, project: { anchor: string }, name?: string): Promise<Slot> {
    const hash = await sha256([host.uid, host.stateDir, project.anchor, name ?? ""].join("\0"));
    return new Slot(host, hash.slice(0, 12));
  }

  static all(host: Host): Slot[] {
    return list(join(host.stateDir, "sandboxes")).map((id) => new Slot(host, id));
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  load(): Sandbox | undefined {
    const record = readStored<SandboxRecord>(this.path("record.json"), FORMAT);
    return record && new Sandbox(this, record);
  }

  /** For a look at many: a record that cannot be read is met by the command that needs it. */
  loadIfReadable(): Sandbox | undefined {
    try {
      return this.load();
    } catch {
      return undefined;
    }
  }

  /** Held for every change to the record or the containers. */
  lock(): Promise<Disposable> {
    return lock(this.path("lock"));
  }

  erase(): void {
    remove(this.folder);
  }
}

export class Sandbox {
  readonly engine: Engine;

  constructor(readonly slot: Slot, readonly record: SandboxRecord) {
    this.engine = openEngine(record.engine);
  }

  update(changes: Partial<SandboxRecord>): void {
    writeStored(this.slot.path("record.json"), FORMAT, Object.assign(this.record, changes));
  }

  get anchor(): string {
    return this.record.anchor ?? this.record.project;
  }

  /** Whether the folder at the recorded path is its project. If not, nothing there may be touched. */
  hasProject(): Promise<boolean> {
    return isProjectAt(this.slot.host, this.record.project, this.anchor);
  }

  /** A command as the user would type it in the project, to reach this sandbox. */
  command(words: string): string {
    return `sandbox ${words}${this.record.name ? ` --name ${this.record.name}` : ""}`;
  }

  get containerNames(): string[] {
    const { main, holder } = this.record.containers;
    return holder ? [main, holder] : [main];
  }

  /** By asking the engine. */
  async isRunning(): Promise<boolean> {
    const found = await this.engine.containers(this.containerNames);
    return found.length === this.containerNames.length && found.every((it) => it.isRunning);
  }

  /** Where the engine starts the companion, it is a container of this name. */
  get companionName(): string {
    return `${this.record.containers.main}-link`;
  }

  /** Only while it runs. */
  get place(): NetworkNamespace {
    const { main, holder, access } = this.record.running!;
    return { target: holder ?? main, access, uplink: this.record.uplink };
  }

  /** Whether a path inside lies in a mount other than HOME, where a file of ours would be the user's. */
  isInMount(path: string): boolean {
    const { binds, homeVolume } = this.record;
    return binds.some(({ source, target }) => source !== homeVolume && isWithin(path, target));
  }

  get isSnapshot(): boolean {
    return this.record.workspace.mode === "snapshot";
  }

  /** `exec` in the main container, as the sandbox's own user. */
  execArgv(argv: Argv, options: ExecOptions = {}): string[] {
    const { account: user, containers } = this.record;
    return this.engine.execArgv(containers.main, argv, { user, takesInput: true, ...options });
  }

  /** Only while it runs. */
  sidecar(container: "main" | "holder"): Sidecar {
    const running = this.record.running!;
    return new Sidecar(this.engine, running.access, running[container]!);
  }
}
