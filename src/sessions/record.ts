/** A session's folder: what is in it, and how it is read and removed. */

import { Failure } from "../../lib/errors.ts";
import { ifPresent, lstat, realPath } from "../../lib/files.ts";
import { dirname, join } from "../../lib/path.ts";
import { readStored, type StoredFormat, writeStored } from "../../lib/stored.ts";

export interface SessionRecord {
  id: string;
  kind: "agent" | "mcp";
  project: string;
  /** The sandbox's `--name`, and the config's container. */
  name?: string;
  container?: string;
  agent?: string;
  model?: string;
  startedAt: string;
  endedAt?: string;
  exitCode?: number;
  /** What we made, from the session's folder. A folder ends in a slash. Nothing else is removed. */
  made: string[];
}

export const RECORD = "session.json";
/** Locked for as long as the session is live. */
export const TRANSCRIPT = "transcript.jsonl";
export const NETWORK_LOG = "logs/network.jsonl";

export const ID_PATTERN = /^\d{8}T\d{6}-[\da-f]{4}$/;

/** A session's folder may lie in the project, where the agent can rewrite the record. */
const OURS = /^(\.\/|logs\/|transcript\.jsonl|logs\/network\.jsonl|logs\/[a-zA-Z][\w-]*\.stderr)$/;

const FORMAT: StoredFormat = {
  version: 1,
  required: ["id", "kind", "project", "startedAt", "made"],
  remedy: "If it is a session of ours, remove its folder.",
};

/** For the same reason, no link is followed. `folder` is a real path. */
export function openPlainly(folder: string, name: string, options: Deno.OpenOptions): Deno.FsFile {
  const path = join(folder, name);
  const isPlain = () => realPath(dirname(path)) === dirname(path) && lstat(path)?.isFile !== false;
  const file = isPlain() && Deno.openSync(path, { ...options, mode: 0o600 });
  if (file && isPlain() && file.statSync().ino === lstat(path)?.ino) return file;
  if (file) file.close();
  throw new Failure(`${path} is not a plain file, or lies behind a link`);
}

export class StoredSession {
  /** `link` is its entry under a session root, where it has a folder elsewhere. */
  constructor(readonly folder: string, readonly record: SessionRecord, readonly link?: string) {}

  static read(path: string): StoredSession | undefined {
    const folder = realPath(path);
    const file = join(folder, RECORD);
    const record = lstat(file)?.isFile ? readStored<SessionRecord>(file, FORMAT) : undefined;
    if (!record) return undefined;
    record.made = [record.made].flat().filter((name) => OURS.test(name));
    return new StoredSession(folder, record, lstat(path)?.isSymlink ? path : undefined);
  }

  update(changes: Partial<SessionRecord>): void {
    if (realPath(this.folder) !== this.folder) throw new Failure(`${this.folder} became a link`);
    writeStored(join(this.folder, RECORD), FORMAT, Object.assign(this.record, changes));
  }

  get state(): "running" | "ended" | "killed" {
    using file = lstat(join(this.folder, TRANSCRIPT))?.isFile
      ? Deno.openSync(join(this.folder, TRANSCRIPT))
      : undefined;
    if (file && !file.tryLockSync(false)) return "running";
    return this.record.endedAt ? "ended" : "killed";
  }

  /** By the name that `sandbox logs` takes. */
  get logs(): Map<string, string> {
    const files = this.record.made.filter((name) => !name.endsWith("/"));
    const short = (file: string) => file.replace(/^logs\/|\.\w+$/g, "");
    const isShared = (file: string) => files.some((it) => it !== file && short(it) === short(file));
    return new Map(files.map((file) => [isShared(file) ? file : short(file), file]));
  }

  erase(): void {
    const { made } = this.record;
    const isFolder = (name: string) => name.endsWith("/");
    for (const name of [...made.filter((it) => !isFolder(it)), RECORD]) {
      const path = join(this.folder, name);
      if (realPath(dirname(path)) === dirname(path)) ifPresent(() => Deno.removeSync(path));
    }
    for (const name of made.filter(isFolder).sort().reverse()) {
      try {
        Deno.removeSync(join(this.folder, name));
      } catch { /* It holds something that is not ours. */ }
    }
    if (this.link) ifPresent(() => Deno.removeSync(this.link!));
  }
}
