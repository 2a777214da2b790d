/** One sandbox: what we have stored about it, and the ways to reach it. */

import { list, remove } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { lock } from "../../lib/lock.ts";
import { join } from "../../lib/path.ts";
import type { Argv } from "../../lib/process.ts";
import { progress } from "../../lib/report.ts";
import { readStored, type StoredFormat, writeStored } from "../../lib/stored.ts";
import type { Config, Flags, Mount } from "../config/model.ts";
import type { ToolName } from "../config/names.ts";
import type { PolicyRule } from "../config/network_rules.ts";
import type { Bind } from "../engine/container.ts";
import { Engine } from "../engine/engine.ts";
import type { EngineFacts } from "../engine/facts.ts";
import { type Access, Sidecar, type Target } from "../engine/sidecar.ts";
import type { Account } from "../host/account.ts";
import type { Host } from "../host/user.ts";
import type { Firewall } from "../network/firewall.ts";
import type { Policy, Uplink } from "../network/rules.ts";
import type { Kit } from "../tools/kit.ts";
import type { AskedBind } from "../workspace/guards.ts";
import type { Shape } from "./shape.ts";

/** What holds while the containers run. It is proved again before each command. */
export interface Running {
  main: Target;
  holder?: Target;
  access: Access;
  firewall?: Firewall & { policy: Policy; inputs?: string };
  guards: Bind[];
  gitDirs: string[];
  /** The files and folders that the mounts and guards were worked out from. */
  basis: string;
  /** Whether the start-up commands have all succeeded. */
  isReady: boolean;
  /** Those of `commands.start` that have run. */
  started?: string[];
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

export interface SandboxRecord {
  project: string;
  configFiles: string[];
  envFile?: string;
  name?: string;
  createdAt: string;
  flags: Flags;
  shape: Shape;
  engine: EngineFacts;
  account: Account;
  image: { reference: string; id?: string; hash?: string };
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
  kit?: Kit;
  /** The tools that are given the user's login, if there is one. */
  logins?: ToolName[];
  /** Each holds a tool's settings and history, and outlives the containers. */
  toolVolumes?: string[];
  uplink?: Uplink;
  liveRules?: LiveRules;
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

  static async of(host: Host, project: string, name: string | undefined): Promise<Slot> {
    const hash = await sha256([host.uid, host.stateDir, project, name ?? ""].join("\0"));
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

  /** Held for every change to the record or the containers. */
  lock(): Promise<Disposable> {
    return lock(this.path("lock"), () => progress("Waiting for another sandbox command to finish"));
  }

  erase(): void {
    remove(this.folder);
  }
}

export class Sandbox {
  readonly engine: Engine;

  constructor(readonly slot: Slot, readonly record: SandboxRecord) {
    this.engine = new Engine(record.engine);
  }

  update(changes: Partial<SandboxRecord>): void {
    writeStored(this.slot.path("record.json"), FORMAT, Object.assign(this.record, changes));
  }

  get containerNames(): string[] {
    const { main, holder } = this.record.containers;
    return holder ? [main, holder] : [main];
  }

  get isSnapshot(): boolean {
    return this.record.workspace.mode === "snapshot";
  }

  /** `exec` in the main container, as the sandbox's own user. */
  execArgv(argv: Argv, options: Argv = []): string[] {
    const { account: { uid, gid }, containers } = this.record;
    return this.engine.argv("exec", `--user=${uid}:${gid}`, ...options, containers.main, ...argv);
  }

  /** Only while it runs. */
  sidecar(container: "main" | "holder"): Sidecar {
    const running = this.record.running!;
    return new Sidecar(this.engine, running.access, running[container]!);
  }
}
