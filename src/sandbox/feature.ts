/**
 * What a feature provides. The lifecycle calls these for each one in `lifecycle/features.ts`, in that
 * order, and knows nothing else of any. They stand here in the order of a sandbox's life.
 */

import type { ContainerSpec } from "../engine/container.ts";
import type { Argv, Outcome, RunOptions } from "../../lib/process.ts";
import type { Labels, PlanPart, Survey } from "./plan_part.ts";
import type { Loss, OwnVolume, Removal, Searches } from "./losses.ts";
import type { StartRequest } from "./start_request.ts";
import type { Config } from "../config/model.ts";
import type { Duty, Supervision } from "./supervision.ts";
import type { Failure } from "../../lib/errors.ts";
import type { Sandbox, Slot } from "./sandbox.ts";
import type { Host } from "../host/user.ts";
import type { ContainerInfo } from "../engine/engine.ts";
import type { Access } from "../engine/sidecar.ts";
import type { Unshared } from "./asked_mounts.ts";
import type { Slice } from "./slice.ts";
import type { Health } from "./supervisor_calls.ts";
import type { WaitingChange } from "./waiting_change.ts";
import type { EngineFacts } from "../engine/facts.ts";

/** The part that every command loads, so it imports little, and does little on a warm `run`. */
export interface Feature {
  slices?: Slice[];
  /** Without this, every sandbox uses it. `config` is absent for a command that reads none. */
  isUsed?(sandbox: Sandbox | undefined, config?: Config): boolean;
  load(): Promise<{ steps: Steps }>;

  /** Whether a running sandbox is as the config wants it. If all hold, a command asks no engine. */
  holds?(sandbox: Sandbox, request: StartRequest, health: Health): boolean | Promise<boolean>;
  /** Lines of shell that run before a command: `defaults` ahead of the config's variables. */
  environment?(sandbox: Sandbox): { defaults?: string[]; overrides?: string[] };
  /** Brings the two sides in step, before a command and after it. */
  flush?(sandbox: Sandbox, isAfterCommand: boolean): Promise<void>;
  beforeCommand?(sandbox: Sandbox): Promise<void>;
  /** A process of the agent's is about to start. */
  beginCommand?(sandbox: Sandbox): void;
  /** `since` is when the command began. The flush may still be under way. */
  afterCommand?(sandbox: Sandbox, since: number, flushing: Promise<unknown>): Promise<void>;
  /** By the last word of their command lines, better names for the commands that run inside. */
  commandNames?(sandbox: Sandbox): Record<string, string>;
  /** The lifecycle removes them, and keeps the files in them that no commit holds. */
  volumes?(sandbox: Sandbox): OwnVolume[];
  /** Whether it has work under way that no process in the sandbox shows. */
  isAtWork?(sandbox: Sandbox): boolean;
  /** What the supervisor keeps doing for it. The containers may have yet to start. */
  supervise?(supervision: Supervision, sandbox: Sandbox): Promise<Duty> | undefined;
}

/** The part that is loaded only when something must change, and only if the sandbox uses it. */
export interface Steps {
  /** Throws for what is missing, before anything is started or stopped. */
  require?(request: StartRequest, isChanged: boolean): Promise<void>;
  /** The same, before a new container is asked for or made. */
  requireForContainer?(request: StartRequest, existing?: Sandbox): Promise<void>;
  /** Reasons to offer a new container, besides a change of config. */
  stale?(sandbox: Sandbox): Promise<string[]>;

  /** Throws if it cannot work there, before anything is built. */
  requireOfEngine?(engine: EngineFacts, config: Config): Promise<void>;
  /**
   * Further folders that it needs copied, and why. With `isFrail`, the engine's mounts over lone files
   * cannot be counted on.
   */
  mustCopy?(
    config: Config,
    unshared: readonly Unshared[],
    isFrail: boolean,
    slot: Slot,
  ): Promise<{ unshared: Unshared[]; notices: string[] }>;
  /** Its part of the plan of a new container. */
  plan?(survey: Survey): PlanPart | Promise<PlanPart>;
  /** Runs while the old container is still there. What it gives runs beside the new one's start. */
  prepare?(request: StartRequest, existing?: Sandbox): Promise<Filling | undefined>;
  /** The old containers have gone. Removes or moves what the new plan has no place for. */
  makeWay?(old: Sandbox, next: Survey): Promise<void>;
  /** Runs while the holder starts. `before` is the sandbox as it was with its last container. */
  makeVolumes?(sandbox: Sandbox, labels: Labels, before?: Sandbox): Promise<void>;
  beforeStart?(sandbox: Sandbox, isNew: boolean): void | Promise<void>;
  /** The holder runs, and nothing has joined it yet. */
  closeNetwork?(sandbox: Sandbox, config: Config, holder: StartedHolder): Promise<void>;
  /** For containers that were running already. With a fault, they are stopped. */
  findFault?(sandbox: Sandbox): Promise<Failure | undefined>;
  /** Makes a protection hold, whatever it was. If this throws, the sandbox is stopped. */
  protect?(start: Start): void | Promise<void>;
  /** The same for what is no reason to stop an agent that is at work. */
  provide?(start: Start): void | Promise<void>;

  /** Its part of `status`. This is asked even of a feature that is not used. */
  show?(view: StatusView): Shown | Promise<Shown>;
  /** The agent's changes that wait for `review`, in a sandbox that runs or is stopped. */
  waiting?(sandbox: Sandbox): Promise<WaitingChange[]>;
  /** For a stopped sandbox whose project has moved. */
  move?(sandbox: Sandbox, moved: (path: string) => string): void;

  /** The containers are about to stop or go. What it gives runs once they have. */
  beforeStop?(sandbox: Sandbox): Promise<(() => void | Promise<void>) | void>;
  stopContainers?(sandbox: Sandbox, graceSeconds?: number): Promise<void>;
  removeContainers?(sandbox: Sandbox): Promise<void>;
  /** After the user's `stop`. */
  afterStop?(sandbox: Sandbox): Promise<void>;
  /** A removal is asked for. Makes readable what would otherwise count as lost. */
  beforeLosses?(sandbox: Sandbox): Promise<void>;
  /** Brings over what can be, and lists the work that the removal would still lose. */
  losses?(sandbox: Sandbox, removal: Removal, isRunning: boolean): Promise<Loss[]>;
  /** Where git should look for more such work. */
  searches?(sandbox: Sandbox, removal: Removal): Searches | Promise<Searches>;
  /** Brings over what can be, when the rest is given up. */
  bringOver?(sandbox: Sandbox, removal: Removal): Promise<void>;
  /** At `down`, while the volumes are still there. With `purge`, nothing is to be kept. */
  beforeRemoval?(sandbox: Sandbox, purge: boolean): Promise<void>;
  /** What `clean` must not remove unasked with a sandbox whose project seems gone. */
  keepsOrphan?(sandbox: Sandbox): string | undefined;
  /** What `clean` may remove, given the sandboxes that stay. */
  spare?(host: Host, staying: readonly Sandbox[]): Spare[] | Promise<Spare[]>;
}

export interface Filling {
  run(sandbox: Sandbox): Promise<void>;
  /** Called just before the record says that the container is created. */
  finish(sandbox: Sandbox): void;
}

export interface StartedHolder {
  info: ContainerInfo;
  access: Access;
  /** Absent if it existed already. */
  spec?: ContainerSpec;
}

export interface Start {
  sandbox: Sandbox;
  /** What the sandbox follows. It is the request's, unless the user enters the sandbox as it is. */
  config: Config;
  request: StartRequest;
  /** Runs a program as a command of the user's would be, with the same variables. */
  runCommand(
    argv: Argv,
    options: Pick<RunOptions, "input"> & { maxBytes: number; timeoutMs: number },
  ): Promise<Outcome>;
}

export interface StatusView {
  sandbox: Sandbox;
  /** Absent if it cannot be read. */
  config?: Config;
  isRunning: boolean;
  health?: Health;
}

/** A title and its text. A row without text is left out. */
export type Row = [string, string | null | undefined | false];

export const rowsOf = (title: string, items: readonly string[]): Row[] =>
  items.map((item, index) => [index ? "" : title, item]);

export interface Shown {
  json: object;
  rows: Row[];
}

export interface Spare {
  what: string;
  remove(): Promise<unknown>;
}
