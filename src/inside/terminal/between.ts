/**
 * Puts us between the user's keyboard and the engine's client. The client wants a terminal of its own,
 * which Deno cannot make, so `script` does.
 */

import { fromByteString, toByteString } from "../../../lib/bytes.ts";
import { harmless } from "../../../lib/errors.ts";
import { isWithin, realPath, remove } from "../../../lib/files.ts";
import { randomHex } from "../../../lib/hash.ts";
import { type Argv, attempt, signal, start } from "../../../lib/process.ts";
import { shellCall } from "../../../lib/shell_text.ts";
import { clipboardPicture, type Picture, pictureAt } from "../../host/clipboard.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inside } from "../runner.ts";
import { makeRaw } from "./own_terminal.ts";
import { type Handover, Typing } from "./typing.ts";

/** `down` keeps no cache. */
const PICTURES = "/tmp/.cache/pictures";

/** Arguments: a file for the terminal's name, rows and columns, then the client. */
const IN_TERMINAL = 'stty raw -echo rows "$2" cols "$3"; tty >"$1"; shift 3; exec "$@"';
const RESIZE = 'stty rows "$2" cols "$3" <"$(cat "$1")"';

function handoverTo(sandbox: Sandbox): Handover {
  const give = async (picture?: Picture) => {
    const path = picture && `${PICTURES}/${randomHex(4)}.${picture.extension}`;
    const writing = path &&
      inside(sandbox).run('mkdir -p "${1%/*}" && cat >"$1"', [path], { input: picture.data });
    return writing &&
        await writing.then(() => path, harmless("the key or the paste goes on as it is")) ||
      undefined;
  };
  const { askedBinds } = sandbox.record;
  return {
    clipboard: async () => give(await clipboardPicture(sandbox.slot.host)),
    file(path) {
      // The agent sees those anyway, and may have laid a link there.
      const isShared = askedBinds.some(({ source }) =>
        isWithin(path, source) || isWithin(realPath(path), source)
      );
      return give(isShared ? undefined : pictureAt(path));
    },
  };
}

const size = (): string[] => {
  const { rows, columns } = Deno.consoleSize();
  return [`${rows}`, `${columns}`];
};

export class Between {
  readonly client: Deno.ChildProcess;
  readonly #nameFile: string;
  /** Unlike a read of our own, it can be ended, and then takes nothing that is meant for the shell. */
  #reader?: Deno.ChildProcess;

  constructor(sandbox: Sandbox, argv: Argv, env: Record<string, string>) {
    this.#nameFile = sandbox.slot.path(`terminal-${Deno.pid}`);
    const inner = ["/bin/sh", "-c", IN_TERMINAL, "sh", this.#nameFile, ...size(), ...argv];
    const wrapped = Deno.build.os === "darwin"
      ? ["script", "-q", "/dev/null", ...inner]
      : ["script", "-qec", `exec ${shellCall(...inner)}`, "/dev/null"];
    const streams = { stdin: "piped", stdout: "inherit", stderr: "inherit" } as const;
    this.client = start(wrapped, { ...streams, env: { ...env, SHELL: "/bin/sh" } });
    Deno.addSignalListener("SIGWINCH", this.resize);
    this.#forward(new Typing(handoverTo(sandbox))).catch(harmless("the command has ended"));
  }

  readonly resize = (): void => {
    attempt(["/bin/sh", "-c", RESIZE, "sh", this.#nameFile, ...size()]).catch(
      harmless("it has ended"),
    );
  };

  async #forward(typing: Typing): Promise<void> {
    await makeRaw();
    this.#reader = start(["cat"], { stdin: "inherit", stdout: "piped", stderr: "null" });
    const writer = this.client.stdin.getWriter();
    for await (const chunk of this.#reader.stdout) {
      await writer.write(fromByteString(await typing.pass(toByteString(chunk))));
    }
  }

  async close(): Promise<void> {
    Deno.removeSignalListener("SIGWINCH", this.resize);
    remove(this.#nameFile);
    if (this.#reader) signal(this.#reader, "SIGKILL");
    await this.#reader?.status;
  }
}
