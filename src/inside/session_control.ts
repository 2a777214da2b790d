/**
 * Signals and ends commands, each of which is a session inside. The engines cannot, and they leave a
 * command running when their client dies. So a second small shell inside does it. If its input
 * closes, as it does even when we get SIGKILL, it ends every session that it was told to watch.
 */

import { encode } from "../../lib/bytes.ts";
import { harmless } from "../../lib/errors.ts";
import { linesOf } from "../../lib/lines.ts";
import { signal, start } from "../../lib/process.ts";
import { within } from "../../lib/time.ts";
import type { Exec, SignalName } from "./job.ts";
import { findableAs, joinScripts } from "../../lib/shell_text.ts";
import findLeader from "./find_leader.sh" with { type: "text" };
import controlScript from "./session_control.sh" with { type: "text" };

/** A session's id, or the name that `findableAs` gave its leader's script. */
export type ProcessSession = number | string;

/** Most commands are over by then, and are spared the second `exec`. */
const DELAY_MS = 500;
const ANSWER_MS = 20_000;
/** The agent can kill the shell. After this many times it is started only when there is work. */
const MAX_RESTARTS = 5;

const SCRIPT = joinScripts(findLeader, controlScript);

class Shell {
  readonly #client: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #waiting: ((isDone: boolean) => void)[] = [];
  readonly #startsAt: number;
  readonly gone: Promise<void>;

  constructor(argv: string[], delayMs: number, onStop?: () => void) {
    // The wait is a process of its own, so that the shell starts even if we die meanwhile.
    const delay = ["/bin/sh", "-c", 'sleep "$0" <&- >&-; exec "$@"', `${delayMs / 1000}`];
    this.#startsAt = performance.now() + delayMs;
    this.#client = start([...delayMs ? delay : [], ...argv], {
      stdin: "piped",
      stdout: "piped",
      stderr: "null",
      detached: true,
    });
    this.#input = this.#client.stdin.getWriter();
    this.gone = this.#listen(onStop);
  }

  get isDelayed(): boolean {
    return performance.now() < this.#startsAt - 50;
  }

  async #listen(onStop?: () => void): Promise<void> {
    try {
      for await (const line of linesOf(this.#client.stdout, 100)) {
        if (line === "stopped" && onStop) onStop();
        else if (line === "done" && this.#waiting.length) this.#waiting.shift()!(true);
        else break;
      }
    } catch { /* Something else has written there, so it is dismissed as for a wrong line. */ }
    this.dismiss();
    for (const answer of this.#waiting.splice(0)) answer(false);
    await this.#client.status;
  }

  tell(line: string): void {
    this.#input.write(encode(`${line}\n`)).catch(harmless("`gone` tells of a shell that has died"));
  }

  ask(line: string): Promise<boolean | undefined> {
    this.tell(line);
    return within(ANSWER_MS, new Promise<boolean>((resolve) => this.#waiting.push(resolve)));
  }

  close(): void {
    this.#input.close().catch(harmless("it is closed already"));
  }

  /** It leaves, and ends nothing. */
  dismiss(): void {
    if (this.isDelayed) signal(this.#client, "SIGKILL");
    this.tell("watch");
    this.close();
  }
}

export class SessionControl {
  readonly #watched = new Set<ProcessSession>();
  #shell?: Shell;
  #asking = 0;
  #restarts = 0;

  /** A leader finds the shell by `listener.name`, and sends it USR1 before it stops itself. */
  constructor(readonly exec: Exec, readonly listener?: { name: string; onStop(): void }) {}

  #open(delayMs: number): Shell {
    this.#shell?.dismiss();
    const argv = this.exec(["/bin/sh", "-c", findableAs(this.listener?.name ?? "", SCRIPT)]);
    const shell = this.#shell = new Shell(argv, delayMs, this.listener?.onStop);
    shell.tell(`watch ${[...this.#watched].join(" ")}`);
    shell.gone.then(() => {
      if (this.#shell !== shell) return;
      this.#shell = undefined;
      if (this.#restarts++ < MAX_RESTARTS) this.#update();
    });
    return shell;
  }

  #update(): void {
    if (!this.#watched.size && !this.#asking) {
      this.#shell?.dismiss();
      this.#shell = undefined;
    } else if (this.#shell) this.#shell.tell(`watch ${[...this.#watched].join(" ")}`);
    else if (this.#watched.size) this.#open(DELAY_MS);
  }

  async #ask(verb: string, session: ProcessSession): Promise<void> {
    this.#asking++;
    try {
      const line = `${verb} ${session}`;
      const shell = this.#shell && !this.#shell.isDelayed ? this.#shell : this.#open(0);
      if (await shell.ask(line)) return;
      await (this.#shell && this.#shell !== shell ? this.#shell : this.#open(0)).ask(line);
    } finally {
      if (!--this.#asking && !this.#watched.size) this.#update();
    }
  }

  watch(session: ProcessSession): void {
    this.#watched.add(session);
    this.#restarts = 0;
    this.#update();
  }

  /** Whatever still runs in it stays. */
  forget(session: ProcessSession): void {
    if (this.#watched.delete(session)) this.#update();
  }

  /** Signals all but the leader. HUP goes on to TERM, and a second later to KILL. */
  signal(session: ProcessSession, name: SignalName): Promise<void> {
    return this.#ask(name, session);
  }

  /** Wakes a leader that has stopped itself. */
  resume(session: ProcessSession): Promise<void> {
    return this.#ask("resume", session);
  }

  killLeader(session: ProcessSession): Promise<void> {
    return this.#ask("KILL", session);
  }

  /** As if we had died: each watched session that can still be found is ended. */
  close(): void {
    this.#watched.clear();
    this.#shell?.close();
    this.#shell = undefined;
  }
}
