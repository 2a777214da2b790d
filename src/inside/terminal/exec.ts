/** Runs a job whose input is the user's terminal, through an `exec` of its own. */

import { isTooLong } from "../../../lib/argument_limits.ts";
import { Between } from "./between.ts";
import { randomHex } from "../../../lib/hash.ts";
import { onInterrupt, onSuspend } from "../../../lib/interrupt.ts";
import { signal, start, which } from "../../../lib/process.ts";
import { sleep, waitFor } from "../../../lib/time.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { type Job, signalName } from "../job.ts";
import { isInBackground, resetScreen, saveModes } from "./own_terminal.ts";
import { SessionControl } from "../session_control.ts";
import { findableAs, joinScripts, shellCall } from "../../../lib/shell_text.ts";
import findLeader from "../find_leader.sh" with { type: "text" };
import asRoot from "./as_root.sh" with { type: "text" };
import foreground from "./foreground.sh" with { type: "text" };

/** The news of a stop and the program's last output come by different ways. So do CONT and TERM. */
const SETTLE_MS = 100;

const IGNORE = (): void => {};

const SCRIPT = joinScripts(findLeader, foreground);

class TerminalJob {
  readonly #session = `s${randomHex(8)}`;
  readonly #listener = `l${randomHex(8)}`;
  readonly #control: SessionControl;
  readonly #client: Deno.ChildProcess;
  readonly #between?: Between;
  #suspension?: Promise<void>;
  #isOver = false;
  #wasInterrupted = false;
  #hasTerminal = true;

  /** With `restoreModes`, the job gets a terminal inside. Without, it only reads from ours. */
  constructor(sandbox: Sandbox, job: Job, readonly restoreModes?: () => Promise<unknown>) {
    const options = { terminal: !!restoreModes, variables: job.env };
    const { rows, columns } = restoreModes ? Deno.consoleSize() : { rows: 0, columns: 0 };
    const args = [restoreModes ? this.#listener : "none", `${rows}`, `${columns}`, ...job.argv];
    const shell = ["/bin/sh", "-c", findableAs(this.#session, SCRIPT), "sh", ...args];
    const execArgv: Sandbox["execArgv"] = (argv, options) =>
      job.isRoot
        ? sandbox.execArgv(["/bin/sh", "-c", joinScripts(asRoot), "sh", ...argv], {
          ...options,
          user: undefined,
        })
        : sandbox.execArgv(argv, options);
    const argv = execArgv(shell, options);
    // `script` takes its command as one word.
    if (
      job.takesPictures && restoreModes && which("script") &&
      !isTooLong(shellCall(...argv).repeat(2))
    ) {
      this.#between = new Between(sandbox, argv, job.env);
    }
    this.#client = this.#between?.client ?? start(argv, {
      env: job.env,
      stdin: "inherit",
      stdout: "inherit",
      stderr: "inherit",
      // Without a terminal of its own, it would die of a Ctrl-C that is meant for the command.
      detached: !restoreModes,
    });
    this.#control = new SessionControl(execArgv, {
      name: this.#listener,
      onStop: () =>
        this.#suspension ??= this.#suspend().finally(() => this.#suspension = undefined),
    });
    this.#control.watch(this.#session);
  }

  /** The command has stopped. We stop as the terminal would have stopped us, and go on at `fg`. */
  async #suspend(): Promise<void> {
    await sleep(SETTLE_MS);
    if (this.#isOver || !this.restoreModes) return;
    const restoreRaw = await saveModes();
    signal(this.#client, "SIGSTOP");
    await this.restoreModes();
    this.#wasInterrupted = false;
    // `kill %1` wakes the client too. By reading the terminal, or putting its modes back, it would
    // stop us all again.
    Deno.addSignalListener("SIGTTIN", IGNORE);
    Deno.addSignalListener("SIGTTOU", IGNORE);
    Deno.kill(0, "SIGTSTP");
    // In short turns, since one long wait could begin before the stop and be over when it ends.
    for (let turn = 0; turn < 10; turn++) await sleep(SETTLE_MS / 10);
    // On a busy machine the signal is heard of later than that.
    if (!this.#wasInterrupted && await isInBackground()) {
      await waitFor(() => this.#wasInterrupted, 3000);
    }
    // After `kill %1` the terminal is not ours. After `bg`, touching it stops us again.
    if (this.#wasInterrupted) {
      this.#hasTerminal = false;
      return signal(this.#client, "SIGKILL");
    }
    Deno.removeSignalListener("SIGTTOU", IGNORE);
    await restoreRaw();
    signal(this.#client, "SIGCONT");
    // The window may have changed meanwhile.
    this.#between ? this.#between.resize() : signal(this.#client, "SIGWINCH");
    await this.#control.resume(this.#session);
  }

  /** Where Ctrl-Z reaches us, and not a terminal inside. The client must not read the shell's keys. */
  #pause(name: "STOP" | "CONT"): Promise<void> {
    try {
      Deno.kill(-this.#client.pid, `SIG${name}`);
    } catch { /* It has ended. */ }
    return this.#control.signal(this.#session, name);
  }

  async finish(): Promise<number> {
    const signalling: Promise<void>[] = [];
    using _interrupts = onInterrupt((name) => {
      this.#wasInterrupted = true;
      signalling.push(this.#control.signal(this.#session, signalName(name)));
    });
    using _stops = this.restoreModes ? undefined : onSuspend((name) => this.#pause(name));
    const { code, signal: diedOf } = await this.#client.status;
    this.#isOver = true;
    await this.#between?.close();
    await Promise.all([this.#suspension, ...signalling]);
    // A client that gets `kill %1` with us may exit with 0, and leave the command stopped.
    if (diedOf || !this.#hasTerminal) await this.#control.signal(this.#session, "HUP");
    if (code === 0) this.#control.forget(this.#session);
    // Any other code may be the client's own, and then the command is still there to be ended.
    this.#control.close();
    if ((code !== 0 || this.#between) && this.#hasTerminal) await this.restoreModes?.();
    // Such a code tells of a signal or of the engine's failure, not of a program that tidied up.
    if ((code > 128 || code === 125) && this.#hasTerminal) resetScreen();
    return code;
  }
}

export async function runInTerminal(sandbox: Sandbox, job: Job): Promise<number> {
  const restoreModes = Deno.stdout.isTerminal() ? await saveModes() : undefined;
  return new TerminalJob(sandbox, job, restoreModes).finish();
}
