/**
 * The engines leave a command running when their client dies. So each command has a shell on the
 * host that waits for its input to close, as it does even if we get SIGKILL, and then ends it.
 */

import { randomHex } from "../../lib/hash.ts";
import { attempt, signal, start } from "../../lib/process.ts";
import type { Sandbox } from "./sandbox.ts";

/** Arguments: the sessions file, an id, a signal. With HUP it goes on until nothing is left. */
const SIGNAL_SESSION = `file=$1 id=$2 signal=$3 leader=
for try in 1 2 3 4 5; do
  while read -r key pid; do [ "$key" != "$id" ] || leader=$pid; done <"$file"
  [ -z "$leader" ] || break
  sleep 1
done
send() {
  name=$1 none=true
  for stat in /proc/[0-9]*/stat; do
    read -r line <"$stat" || continue
    set -- \${line##*) }
    [ "$4" = "$leader" ] && [ "$1" != Z ] && kill -s "$name" "\${line%% *}" && none=false
  done
  ! $none
}
send "$signal"
[ "$signal" = HUP ] || exit 0
send TERM || exit 0
sleep 1
while send KILL; do :; done`;

export class Watchdog implements Disposable {
  readonly #id = randomHex(8);
  readonly #file: string;
  readonly #shell: Deno.ChildProcess;
  #ending?: Promise<unknown>;

  constructor(readonly sandbox: Sandbox) {
    this.#file = `/dev/shm/.sessions-${sandbox.record.account.uid}`;
    this.#shell = start(["/bin/sh", "-c", 'read -r _; exec "$@"', "sh", ...this.#argv("HUP")], {
      stdin: "piped",
      stdout: "null",
      stderr: "null",
      detached: true,
    });
  }

  #argv(name: string): string[] {
    return this.sandbox.execArgv([
      "/bin/sh",
      "-c",
      SIGNAL_SESSION,
      "sh",
      this.#file,
      this.#id,
      name,
    ]);
  }

  /** For the command's shell, which the engines make a session leader. */
  get preamble(): string {
    return `echo "${this.#id} $$" 2>/dev/null >>${this.#file}`;
  }

  signalCommand(name: string): Promise<unknown> {
    return attempt(this.#argv(name), { detached: true });
  }

  /** With all that it started. */
  endCommand(): Promise<unknown> {
    return this.#ending ??= Promise.allSettled([this.#shell.stdin.close(), this.#shell.status]);
  }

  /** Leaves whatever still runs, unless that is being ended already. */
  dismiss(): Promise<unknown> | undefined {
    if (!this.#ending) signal(this.#shell, "SIGKILL");
    return this.#ending;
  }

  [Symbol.dispose](): void {
    this.dismiss();
  }
}
