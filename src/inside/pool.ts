/** Gives each command a worker, and keeps those that are fit for another. */

import { Failure, harmless } from "../../lib/errors.ts";
import { within } from "../../lib/time.ts";
import { checkJob, type Exec, type Job, type Sink, type Started } from "./job.ts";
import { SessionControl } from "./session_control.ts";
import { Worker } from "./worker.ts";

/** The least time that a worker which has answered before gets to answer, and what a new one gets. */
const KNOWN_MS = 2000;
const NEW_MS = 300_000;
const NEW_TRIES = 2;
const MAX_IDLE = 4;
/** Each costs the memory of an engine's client, so after this much quiet the spare ones go. */
const QUIET_MS = 5000;
/** A command that takes longer than this will not free its worker in time for the next. */
const BRIEF_MS = 1000;
const KILLED = 137;

export class Pool {
  readonly #idle: { worker: Worker; isFit: Promise<boolean> }[] = [];
  readonly #control: SessionControl;
  #wantsSpare = () => false;
  #trimming?: ReturnType<typeof setTimeout>;
  #isClosed = false;
  /** On a slow machine, waiting is quicker than starting another. */
  #knownMs = KNOWN_MS;

  /** `keptAtRest` workers stay while nothing is asked of it. */
  constructor(readonly exec: Exec, readonly keptAtRest = 1) {
    this.#control = new SessionControl(exec);
  }

  /**
   * From now on, a worker that a command uses up is replaced at once. One that the agent kills is
   * replaced only by the next command, so the agent cannot keep the engine busy.
   */
  keepSpare(isWanted: () => boolean): void {
    this.#wantsSpare = isWanted;
  }

  /**
   * Whether a shell that has worked before answers now, which shows that the container runs, and
   * asks no engine. That its client is still there shows nothing: it hears of a stop late.
   */
  async isAnswering(): Promise<boolean> {
    const idle = this.#idle.find(({ worker }) => worker.session);
    if (!idle) return false;
    idle.isFit = idle.isFit.then((isFit) => isFit && idle.worker.ping());
    return !!await within(this.#knownMs, idle.isFit);
  }

  addSpare(): void {
    try {
      if (this.#isClosed || this.#idle.length || !this.#wantsSpare()) return;
      this.#idle.push({ worker: new Worker(this.exec), isFit: Promise.resolve(true) });
    } catch { /* The next command meets the same trouble, and reports it. */ }
  }

  #trim(kept: number): void {
    for (const { worker } of this.#idle.splice(kept)) worker.retire();
  }

  /** The next command starts another. */
  retireIdle(): void {
    this.#trim(0);
  }

  /** Whatever silenced one has probably silenced all, and a stopped shell never leaves by itself. */
  #dropSilent(first: Worker): void {
    for (const worker of [first, ...this.#idle.splice(0).map(({ worker }) => worker)]) {
      if (worker.session && !worker.hasLeft) {
        this.#control.killLeader(worker.session).catch(harmless("it only costs memory"));
      }
      worker.kill();
    }
  }

  async #take(job: Job): Promise<Worker> {
    for (let next; (next = this.#idle.shift());) {
      const { worker, isFit } = next;
      const offer = isFit.then((isFit) => isFit && worker.offer(job));
      const isReady = await within(worker.session ? this.#knownMs : NEW_MS, offer);
      if (isReady) return worker;
      if (isReady === undefined) this.#dropSilent(worker);
      else worker.retire();
    }
    for (let tries = 1;; tries++) {
      const [worker, began] = [new Worker(this.exec), performance.now()];
      const isReady = await within(NEW_MS, worker.offer(job));
      if (isReady) this.#knownMs = Math.max(KNOWN_MS, performance.now() - began);
      if (isReady) return worker;
      worker.kill();
      if (isReady === false && tries < NEW_TRIES) continue;
      throw new Failure(
        `no shell could be started in the sandbox: ${worker.noise.trim() || "it gave no answer"}`,
        "`sandbox status` shows whether it runs, and `sandbox stop` ends whatever is in it.",
      );
    }
  }

  #keep(worker: Worker): void {
    const entry = { worker, isFit: worker.reset() };
    // Behind the others, since it is still looking for what its command left.
    this.#idle.push(entry);
    entry.isFit.then((isFit) => {
      if (isFit || !this.#idle.includes(entry)) return;
      this.#idle.splice(this.#idle.indexOf(entry), 1);
      worker.retire();
      this.addSpare();
    });
    this.#trim(MAX_IDLE);
    clearTimeout(this.#trimming);
    if (this.#idle.length > this.keptAtRest) {
      this.#trimming = setTimeout(() => this.#trim(this.keptAtRest), QUIET_MS);
    }
  }

  async start(job: Job, sink: Sink): Promise<Started> {
    checkJob(job);
    const worker = await this.#take(job);
    const [control, session] = [this.#control, worker.session!];
    // Input may be left unread, and a signal on its way must not meet the next command.
    let isSpent = false;
    let isOver = false;
    let ending: Promise<void> | undefined;
    const spend = () => {
      if (!isSpent) this.addSpare();
      isSpent = true;
    };
    const end = () =>
      ending ??= (async () => {
        isSpent = true;
        await control.signal(session, "HUP").catch(harmless("its client is killed below"));
        await within(KNOWN_MS, running);
        if (!isOver) worker.kill();
      })();
    const running = worker.run(job, async (chunk, stream) => {
      try {
        await sink(chunk, stream);
      } catch {
        // A sink throws to end the command, and keeps its own reason.
        end();
      }
    }).catch(harmless("a broken stream counts as a lost worker")).finally(() => isOver = true);
    // A watch costs two processes, and a start runs a dozen scripts.
    if (!job.isBrief) control.watch(session);
    const lasting = setTimeout(() => (control.watch(session), this.addSpare()), BRIEF_MS);

    const exited = running.then(async (code) => {
      clearTimeout(lasting);
      // Without its worker, a command would live on unseen.
      await (code === undefined ? end() : ending);
      control.forget(session);
      if (code !== undefined && !isSpent && !this.#isClosed) this.#keep(worker);
      else worker.retire(), this.addSpare();
      return code ?? (await worker.exited || KILLED);
    });
    const takesInput = () => !isOver && !job.input && (spend(), true);
    return {
      exited,
      write: async (bytes) => void (takesInput() && await worker.write(bytes)),
      closeInput: () => void (takesInput() && worker.closeInput()),
      async signal(name) {
        if (isOver) return;
        isSpent = true;
        await (name === "HUP" ? end() : control.signal(session, name));
      },
      async end() {
        if (!isOver) end();
        await exited;
      },
    };
  }

  /** Commands that still run are ended. */
  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#trimming);
    this.#trim(0);
    this.#control.close();
  }
}
