/** A live session, and all that is written to its folder. */

import { encode } from "../../lib/bytes.ts";
import { describeError, Failure } from "../../lib/errors.ts";
import { lstat, makePrivateFolder, realPath } from "../../lib/files.ts";
import { linesOf } from "../../lib/lines.ts";
import { join, resolve } from "node:path";
import { warn, writeAll } from "../../lib/report.ts";
import { endOf, parseRecords, readSince } from "../network/gateway/traffic.ts";
import {
  NETWORK_LOG,
  newId,
  openPlainly,
  RECORD,
  type SessionRecord,
  StoredSession,
  TRANSCRIPT,
} from "./record.ts";

/** For each server's stderr, and for the network log. The agent decides how fast they grow. */
const MAX_LOG_BYTES = 64 * 1024 * 1024;

export type About = Pick<
  SessionRecord,
  "kind" | "project" | "anchor" | "name" | "container" | "agent" | "model"
>;

export class Session implements Disposable {
  /** What the record will say. It stays 1 if an error ends the session. */
  exitCode = 1;
  readonly #stack = new DisposableStack();
  readonly #transcript: Deno.FsFile;
  #hasWarned = false;

  private constructor(readonly stored: StoredSession) {
    this.#transcript = this.#open(TRANSCRIPT);
    if (this.#transcript.tryLockSync(true)) return;
    this.#stack.dispose();
    throw new Failure(`the session ${this.id} is still running`, "End it first.");
  }

  /** Under `root`, or in the folder `elsewhere` with a link to it under `root`. */
  static begin(about: About, root: string, elsewhere?: string): Session {
    const startedAt = new Date().toISOString();
    const id = newId(startedAt);
    const folder = realPath(elsewhere ? resolve(elsewhere) : join(root, id));
    const taken = [RECORD, TRANSCRIPT].find((name) => lstat(join(folder, name)));
    if (taken) {
      throw new Failure(
        `${folder} has a ${taken} already`,
        "Name another folder. If that is an old session, `sandbox discard --session-dir` removes it.",
      );
    }
    const made = ["./", "logs/"].filter((name) => !lstat(join(folder, name)));
    [root, join(folder, "logs")].forEach(makePrivateFolder);
    if (elsewhere) Deno.symlinkSync(folder, join(root, id));
    return new Session(new StoredSession(folder, { id, ...about, startedAt, made }));
  }

  static resume(stored: StoredSession, about: About): Session {
    const session = new Session(stored);
    stored.update({ ...about, endedAt: undefined, exitCode: undefined });
    return session;
  }

  get id(): string {
    return this.stored.record.id;
  }

  /** A file of that name which we did not make is the user's, and is left alone. */
  #open(name: string): Deno.FsFile {
    const { folder, record: { made } } = this.stored;
    const createNew = !lstat(join(folder, name));
    if (!createNew && !made.includes(name)) {
      throw new Failure(`${join(folder, name)} exists already`, "Name another --session-dir.");
    }
    const file = this.#stack.use(openPlainly(folder, name, { append: true, createNew }));
    if (createNew) this.stored.update({ made: [...new Set([...made, name])] });
    return file;
  }

  /** A full disk must not end the agent's work. */
  #attempt(write: () => void): void {
    try {
      write();
    } catch (error) {
      if (!this.#hasWarned) warn(`the session's record is incomplete: ${describeError(error)}`);
      this.#hasWarned = true;
    }
  }

  #log(name: string): (bytes: Uint8Array) => void {
    const file = this.#open(name);
    let size = file.statSync().size;
    return (bytes) => {
      if (size > MAX_LOG_BYTES) return;
      const isLast = (size += bytes.length) > MAX_LOG_BYTES;
      this.#attempt(() => writeAll(file, bytes));
      if (isLast) warn(`${name} has reached its limit of 64 MiB, and gets no more`);
    };
  }

  serverLog(server: string): (bytes: Uint8Array) => void {
    return this.#log(`logs/${server}.stderr`);
  }

  /** Copies what the sandbox's traffic log gains from now on. */
  followNetwork(path: string): void {
    const write = this.#log(NETWORK_LOG);
    let position = endOf(path);
    const asOurs = (key: string, value: unknown) => key.endsWith(".session_id") ? this.id : value;
    const copy = () => {
      const next = readSince(path, position);
      position = next.position;
      const lines = parseRecords(next.lines).map((it) => `${JSON.stringify(it, asOurs)}\n`);
      write(encode(lines.join("")));
    };
    const timer = setInterval(copy, 500);
    this.#stack.defer(() => (clearInterval(timer), copy()));
  }

  note(entry: object): void {
    const line = `${JSON.stringify({ at: new Date().toISOString(), ...entry })}\n`;
    this.#attempt(() => writeAll(this.#transcript, encode(line)));
  }

  /** What has been noted so far. A line that a crash cut short is passed over, and closed. */
  async noted(): Promise<Record<string, unknown>[]> {
    const entries = [];
    const { readable } = openPlainly(this.stored.folder, TRANSCRIPT, { read: true });
    let isTorn = false;
    for await (const line of linesOf(readable, 256 * 1024 * 1024)) {
      try {
        const { at: _, ...entry } = JSON.parse(line);
        entries.push(entry);
        isTorn = false;
      } catch {
        isTorn = true;
      }
    }
    if (isTorn) this.#attempt(() => writeAll(this.#transcript, new Uint8Array([0x0a])));
    return entries;
  }

  [Symbol.dispose](): void {
    this.#attempt(() =>
      this.stored.update({ endedAt: new Date().toISOString(), exitCode: this.exitCode })
    );
    this.#stack.dispose();
  }
}
