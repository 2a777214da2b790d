/** One sandbox: what we have stored about it, and the ways to reach it. */

import { isWithin, list, remove } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { lock } from "../../lib/lock.ts";
import { join } from "node:path";
import type { Argv } from "../../lib/process.ts";
import { DamagedFile, OlderFile, readStored, writeStored } from "../../lib/stored.ts";
import { isProjectAt } from "../config/project/index.ts";
import type { Engine, ExecOptions } from "../engine/engine.ts";
import { Sidecar } from "../engine/sidecar.ts";
import type { Host } from "../host/user.ts";
import { openEngine } from "../engine/select/open.ts";
import { RECORD_FORMAT, type SandboxRecord } from "./record.ts";
import type { Slice } from "./slice.ts";
import * as v from "valibot";
import type { Failure } from "../../lib/errors.ts";

export const LABELS = {
  id: "sandbox.id",
  project: "sandbox.project",
  /** Tells our containers from those of another user of the same daemon. */
  owner: "sandbox.owner",
};

export async function ownerId(host: Host): Promise<string> {
  return (await sha256(`${host.uid}\0${host.stateDir}`)).slice(0, 12);
}

/** A command as the user would type it, to reach the sandbox of that name. */
export function commandFor(
  { name, worktree }: { name?: string; worktree?: string },
  words: string,
): string {
  return `sandbox ${words}${worktree ? ` --worktree ${worktree}` : ""}${
    name ? ` --name ${name}` : ""
  }`;
}

/** The place of a sandbox, which may or may not exist. */
export class Slot {
  /** Opens a record of an earlier version. The program sets this at its start. */
  static openOlder?: (slot: Slot, stored: unknown) => Sandbox | undefined;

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
    try {
      const record = readStored<SandboxRecord>(this.path("record.json"), RECORD_FORMAT);
      return record && new Sandbox(this, record);
    } catch (error) {
      const older = error instanceof OlderFile && Slot.openOlder?.(this, error.data);
      if (older) return older;
      throw error;
    }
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
  async lock(): Promise<Disposable> {
    using untilChecked = new DisposableStack();
    untilChecked.use(await lock(this.path("lock")));
    const refusal = this.loadIfReadable()?.readOnly;
    if (refusal) throw refusal;
    return untilChecked.move();
  }

  erase(): void {
    remove(this.folder);
  }
}

export class Sandbox {
  readonly engine: Engine;

  /** `readOnly` is set for one that may only be looked at, and is thrown at any change. */
  constructor(readonly slot: Slot, readonly record: SandboxRecord, readonly readOnly?: Failure) {
    this.engine = openEngine(record.engine);
  }

  /** Stores the record, with the slices as they have been set. */
  update(changes: Partial<SandboxRecord> = {}): void {
    if (this.readOnly) throw this.readOnly;
    writeStored(this.slot.path("record.json"), RECORD_FORMAT, Object.assign(this.record, changes));
  }

  read<T>({ name, lifetime, shape }: Slice<T>): T {
    const stored = this.record.slices[lifetime][name];
    const { success, output } = v.safeParse(shape, stored);
    // As it was stored: the check's own output has its keys in another order.
    if (success) return stored as T ?? output;
    throw new DamagedFile(`${this.slot.path("record.json")} is damaged`, RECORD_FORMAT.remedy);
  }

  /** It is stored with the next `update` or `write`. */
  set<T>({ name, lifetime }: Slice<T>, value: NoInfer<T>): void {
    this.record.slices[lifetime][name] = value;
  }

  write<T>(slice: Slice<T>, value: NoInfer<T>): void {
    this.set(slice, value);
    this.update();
  }

  /** Whether the folder at the recorded path is its project. If not, nothing there may be touched. */
  hasProject(): Promise<boolean> {
    return isProjectAt(this.slot.host, this.record.project, this.record.anchor);
  }

  /** A command as the user would type it in the project, to reach this sandbox. */
  command(words: string): string {
    return commandFor(this.record, words);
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

  isInMount(path: string): boolean {
    return isInMount(this.record, path);
  }

  /** Whether the image is made of this machine's /usr. */
  get usesHostImage(): boolean {
    return this.record.shape.image === "host" && !this.record.engine.remote;
  }

  get isSnapshot(): boolean {
    return this.record.workspace.mode === "snapshot";
  }

  /** `exec` in the main container, as the sandbox's own user. Scripts go by `inside/runner.ts`. */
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

/** Whether a path inside lies in a mount other than HOME, where a file of ours would be the user's. */
export function isInMount(
  { binds, account }: Pick<SandboxRecord, "binds" | "account">,
  path: string,
): boolean {
  return binds.some(({ target, isVolume }) =>
    !(isVolume && target === account.home) && isWithin(path, target)
  );
}

/** Whether the project's path on the host leads to it inside too. That path has the user's name. */
export function hasHostPath(
  { workspace, shape }: Pick<SandboxRecord, "workspace" | "shape">,
): boolean {
  return workspace.mode === "live" && shape.user !== "phantom";
}
