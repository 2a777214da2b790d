/**
 * Signals and ends commands, each of which is a session inside. The engines cannot, and they leave a
 * command running when their client dies. So a second small shell inside does it. If its input
 * closes, as it does even when we get SIGKILL, it ends every session that it was told to watch.
 */

import { encode } from "../../lib/bytes.ts";
import { linesOf } from "../../lib/lines.ts";
import { signal, start } from "../../lib/process.ts";
import { within } from "../../lib/time.ts";
import type { Exec, SignalName } from "./job.ts";

/** A session's id, or a word that its leader's script has for a first line, after a `#`. */
export type ProcessSession = number | string;

/** Most commands are over by then, and are spared the second `exec`. */
const DELAY_MS = 500;
const ANSWER_MS = 20_000;
/** The agent can kill the shell. After this many times it is started only when there is work. */
const MAX_RESTARTS = 5;

/** Defines `find_leader SESSION`, which sets `leader`, and for a word also its `state`. */
export const FIND_LEADER = `find_leader() {
  case $1 in *[!0-9]*) ;; *) leader=$1 state=; return 0 ;; esac
  for stat in /proc/[0-9]*/stat; do
    read -r line <"$stat" || continue
    set -- "$1" \${line##*) }
    leader=\${line%% *} state=$2
    [ "$5" = "$leader" ] || continue
    read -r line <"/proc/$leader/cmdline"
    case $line in *"#$1") return 0 ;; esac
  done
  return 1
}`;

/** By number. A shell that saw its child die before it got the signal itself would miss its trap. */
const OLDEST_FIRST = Array.from({ length: 7 }, (_, more) => `/proc/[1-9]${"?".repeat(more)}/stat`)
  .join(" ");

/**
 * A leader is a shell of ours, which waits for the command. It is spared until the very end. A
 * signal can come before the leader, or its command, is there, and then waits a second for them.
 */
const SCRIPT = `trap 'woken=1; echo stopped' USR1
trap '' PIPE
${FIND_LEADER}
send() {
  name=$1 none=true
  for stat in ${OLDEST_FIRST}; do
    read -r line <"$stat" || continue
    set -- \${line##*) }
    [ "$4" = "$leader" ] && [ "$1" != Z ] && [ "\${line%% *}" != "$leader" ] &&
      kill -s "$name" "\${line%% *}" && none=false
  done
  ! $none
}
pause() { command eval 'sleep 0.1 || sleep 1'; }
await_leader() {
  for try in $tries; do find_leader "$1" && return; pause; done
  return 1
}
end() {
  send HUP; send TERM; send CONT; kill -s CONT "$leader"
  for try in $tries; do send CONT || break; pause; done
  while send KILL; do :; done
}
tries='0 1 2 3 4 5 6 7 8 9' watched=
while woken= verb=; read -r verb key || [ "$woken" ]; do
  case $verb in
    "") continue ;;
    watch) watched=$key; for key in $watched; do
      find_leader "$key" && [ "$state" = T ] && echo stopped; done; continue ;;
    resume) for try in $tries; do find_leader "$key" && [ "$state" != T ] || break; pause; done
      find_leader "$key" && kill -s CONT "$leader" ;;
    HUP) await_leader "$key" && end ;;
    KILL) find_leader "$key" && kill -s KILL "$leader" ;;
    *) await_leader "$key" && for try in $tries; do send "$verb" && break; pause; done ;;
  esac
  echo done
done
for key in $watched; do await_leader "$key" && end; done`;

class Shell {
  readonly #client: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #waiting: ((isDone: boolean) => void)[] = [];
  readonly #startsAt: number;
  readonly gone: Promise<void>;

  constructor(argv: string[], delayMs: number, onStop?: () => void) {
    // The wait is a process of its own, so that the shell starts even if we die meanwhile.
    const delay = ["/bin/sh", "-c", `sleep ${delayMs / 1000} <&- >&-; exec "$@"`, "sh"];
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
    } catch { /* Something else has written there. */ }
    this.dismiss();
    for (const answer of this.#waiting.splice(0)) answer(false);
    await this.#client.status;
  }

  tell(line: string): void {
    this.#input.write(encode(`${line}\n`)).catch(() => {});
  }

  ask(line: string): Promise<boolean | undefined> {
    this.tell(line);
    return within(ANSWER_MS, new Promise<boolean>((resolve) => this.#waiting.push(resolve)));
  }

  close(): void {
    this.#input.close().catch(() => {});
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
    const argv = this.exec(["/bin/sh", "-c", `#${this.listener?.name ?? ""}\n${SCRIPT}`]);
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

  /** To all but the leader. HUP goes on to TERM, and a second later to KILL. */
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
