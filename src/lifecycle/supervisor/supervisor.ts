/** The one background process of a running sandbox. It keeps the protections true between commands. */

import { atSocket, closeQuietly, serve } from "../../../lib/sockets.ts";
import {
  CHECK,
  type Health,
  MAX_MESSAGE_BYTES,
  SOCKET,
  type SupervisorCall,
  WAKE,
} from "../../sandbox/supervisor_calls.ts";
import type { Duty, Supervision } from "../../sandbox/supervision.ts";
import { remove, writeAtomic } from "../../../lib/files.ts";
import type { Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { haltFile, isUp, pidFile, PROJECT_LEFT } from "../../sandbox/supervisor_client.ts";
import { FEATURES, stepsFor } from "../features.ts";
import { poolOf, runJobsHere } from "../../inside/jobs.ts";
import { describeError, harmless } from "../../../lib/errors.ts";
import { isAlive } from "../../../lib/process.ts";
import { isLocked } from "../../../lib/lock.ts";
import { claimPidFile } from "../../../lib/daemon.ts";
import { buildId } from "../../../lib/self.ts";
import { appendLog } from "../../../lib/log.ts";
import { type RunRequest, serveRun } from "../../inside/request.ts";
import { Channel } from "../../../lib/messages.ts";
import { Wakeup } from "../../../lib/time.ts";
import type { Pool } from "../../inside/pool.ts";
import { listCommands } from "../running.ts";
import { MemoryTrimmer } from "../../../lib/memory.ts";
import { Doze } from "./doze.ts";

const MAX_CLIENTS = 1024;
const DOZING_TICK_MS = 15_000;

type Answerer = (request: never, hungUp: Promise<void>) => Promise<unknown>;

class Supervisor implements Supervision {
  readonly #wakeup = new Wakeup();
  readonly #ending = new AbortController();
  readonly #started = Promise.withResolvers<void>();
  readonly #answerers = new Map<string, Answerer>();
  readonly #shared = new Map<unknown, unknown>();
  readonly #dozeListeners: (() => void)[] = [];
  readonly #doze = new Doze(() => this.#isEmpty(), () => this.#letGo());
  readonly ending = this.#ending.signal;
  readonly started = this.#started.promise;
  duties: Duty[] = [];
  /** That of the container that we look after, once there is one. */
  #pid?: number;
  #halting?: Promise<void>;

  constructor(readonly slot: Slot) {
    this.answer(CHECK, () => this.#check());
    this.answer(WAKE, () => Promise.resolve(this.wake()));
  }

  log(message: string): void {
    appendLog(this.slot.path("supervisor.log"), message);
  }

  wake(): void {
    this.#wakeup.signal();
  }

  pause(milliseconds: number): Promise<boolean> {
    return this.#wakeup.wait(milliseconds);
  }

  end(): void {
    this.#ending.abort();
    this.#doze.rouse();
    this.wake();
  }

  get isDozing(): boolean {
    return this.#doze.isDozing;
  }

  whileDozing(atMostMs?: number): Promise<void> {
    return this.#doze.wait(atMostMs);
  }

  onDoze(listener: () => void): void {
    this.#dozeListeners.push(listener);
  }

  async #isEmpty(): Promise<boolean> {
    try {
      const sandbox = this.current();
      return !!sandbox?.record.running?.isReady && !FEATURES.some((it) => it.isAtWork?.(sandbox)) &&
        !(await listCommands(sandbox)).length;
    } catch {
      // The checks meet the same trouble, and must stay awake for it.
      return false;
    }
  }

  #letGo(): void {
    using _ = this.shared(MemoryTrimmer).work();
    const sandbox = this.slot.loadIfReadable();
    if (sandbox) poolOf(sandbox).retireIdle();
    this.#dozeListeners.forEach((listener) => listener());
  }

  current(): Sandbox | undefined {
    const sandbox = this.ending.aborted ? undefined : this.slot.load();
    const pid = sandbox?.record.running?.main.pid;
    return pid !== undefined && (this.#pid ??= pid) === pid && isUp(sandbox!) ? sandbox : undefined;
  }

  answer<Request, Reply>(
    { name }: SupervisorCall<Request, Reply>,
    handler: (request: Request, hungUp: Promise<void>) => Promise<Reply>,
  ): void {
    if (this.#answerers.has(name)) throw new Error(`two features answer to "${name}"`);
    this.#answerers.set(name, handler);
  }

  shared<T>(kind: new (supervision: Supervision) => T): T {
    if (!this.#shared.has(kind)) this.#shared.set(kind, new kind(this));
    return this.#shared.get(kind) as T;
  }

  get isHalting(): boolean {
    return !!this.#halting;
  }

  halt(sandbox: Sandbox, error: unknown): Promise<void> {
    return this.#halting ??= this.#stopFor(sandbox, error);
  }

  async #stopFor(sandbox: Sandbox, error: unknown): Promise<void> {
    // From here on, nothing more of the agent's is written to the project's path.
    this.end();
    // Whichever check is the first to trip over a move, the move is the reason.
    const isThere = await sandbox.hasProject().catch(harmless("the error is the reason then"));
    const reason = isThere === false ? PROJECT_LEFT : describeError(error).split("\n")[0]!;
    this.log(`stopping the sandbox: ${reason}`);
    try {
      writeAtomic(haltFile(this.slot), reason);
    } finally {
      for (const name of sandbox.containerNames) await sandbox.engine.stop(name, 0);
      for (const steps of await stepsFor(sandbox)) await steps.stopContainers?.(sandbox, 0);
    }
  }

  /** Each check has a loop of its own, so that none waits for another. */
  async keepChecking(check: (sandbox: Sandbox) => Promise<void>, restMs?: number): Promise<void> {
    const rest = new Wakeup();
    this.ending.addEventListener("abort", () => rest.signal());
    for (let sandbox; (sandbox = this.current());) {
      try {
        await check(sandbox);
      } catch (error) {
        if (this.current()) await this.halt(sandbox, error);
        break;
      }
      if (restMs) await rest.wait(restMs);
      await this.whileDozing(DOZING_TICK_MS);
    }
  }

  /** Whether the containers are the ones that we started, and still run. */
  async #isAlive(sandbox: Sandbox): Promise<boolean> {
    const { main, holder, access } = sandbox.record.running!;
    if (!access.isLocal) return await poolOf(sandbox).isAnswering() || await sandbox.isRunning();
    return [holder?.pid, holder?.monitor, main.monitor].every((pid) => !pid || isAlive(pid));
  }

  async #check(): Promise<Health> {
    const sandbox = this.current();
    const [isAlive, ...reports] = await Promise.all([
      !!sandbox?.record.running?.isReady && this.#isAlive(sandbox),
      ...this.duties.flatMap((duty) => duty.check?.(sandbox) ?? []),
    ]);
    const isSound = isAlive && reports.every((report) => report.isSound);
    return Object.assign({}, ...reports, { build: buildId(), isSound });
  }

  #pool(sandbox: Sandbox): Pool {
    const pool = poolOf(sandbox);
    // A shell that arrives while the container stops would hold that up.
    pool.keepSpare(() => !!this.current() && !this.isDozing);
    return pool;
  }

  /** The connection carries the command's streams until the reply, which is its exit code. */
  #runJob(request: RunRequest, channel: Channel): Promise<number> | undefined {
    const sandbox = this.current();
    return sandbox && serveRun(this.#pool(sandbox), request, channel);
  }

  /** Returns when the command has hung up. */
  async serve(channel: Channel): Promise<void> {
    using _visit = this.#doze.visit();
    using _work = this.shared(MemoryTrimmer).work();
    const hungUp = Promise.withResolvers<void>();
    await channel.answer((request: RunRequest & { call: string }) =>
      request.call === "run"
        ? this.#runJob(request, channel)
        : this.#answerers.get(request.call)?.(request as never, hungUp.promise)
    ).finally(hungUp.resolve);
  }

  async run(): Promise<void> {
    // The command that starts the containers holds the lock, and says when they run.
    while (!this.current() && !this.#pid && !this.ending.aborted) {
      if (!isLocked(this.slot.path("lock")) && !this.current()) break;
      await this.pause(1000);
    }
    const first = this.current();
    if (!first) return this.#started.resolve();
    // A start is about to need it.
    if (!first.record.running!.isReady) this.#pool(first).addSpare();
    const working = Promise.all(this.duties.map((duty) => duty.work?.(first)));
    this.#started.resolve();
    try {
      // When one of them has ended, any stop that it began is completed.
      await Promise.race(this.duties.flatMap((duty) => duty.watch?.(first) ?? [])).finally(() =>
        this.#halting
      );
    } catch (error) {
      // As when its record is damaged. The agent must not go on with nobody to check on it.
      if (!this.ending.aborted) await this.halt(first, error);
    }
    this.end();
    await working;
  }
}

export async function supervise(slot: Slot): Promise<void> {
  using held = await claimPidFile(pidFile(slot));
  const sandbox = held && slot.load();
  if (!sandbox) return;
  runJobsHere();
  const supervisor = new Supervisor(slot);
  supervisor.duties = await Promise.all(
    FEATURES.flatMap((it) => it.supervise?.(supervisor, sandbox) ?? []),
  );
  remove(slot.path(SOCKET));
  const listener = await atSocket(slot.path(SOCKET), (options) => Deno.listen(options));
  serve(
    listener,
    MAX_CLIENTS,
    (client) => supervisor.serve(new Channel(client, MAX_MESSAGE_BYTES)),
  );
  Deno.addSignalListener("SIGTERM", () => supervisor.end());
  try {
    await supervisor.run();
  } catch (error) {
    supervisor.log(`ended: ${describeError(error)}`);
  }
  for (const duty of supervisor.duties) await duty.close?.();
  closeQuietly(listener);
}
