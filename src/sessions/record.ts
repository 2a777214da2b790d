/** A session's folder: what is in it, and how it is read and removed. */

import { Failure } from "../../lib/errors.ts";
import { ifPresent, lstat, realPath } from "../../lib/files.ts";
import { randomHex } from "../../lib/hash.ts";
import { dirname, join } from "node:path";
import { readStored, writeStored } from "../../lib/stored.ts";
import { currentHost, type Host } from "../host/user.ts";
import { DetachedRun } from "../provision/detached/run.ts";
import * as v from "valibot";

const SHAPE = v.object({
  id: v.string(),
  kind: v.picklist(["agent", "mcp", "run"]),
  project: v.string(),
  /** Which project that is. A record from before the index has its path for an anchor. */
  anchor: v.optional(v.string()),
  /** The sandbox's `--name`, and the config's container. */
  name: v.optional(v.string()),
  container: v.optional(v.string()),
  agent: v.optional(v.string()),
  model: v.optional(v.string()),
  startedAt: v.string(),
  endedAt: v.optional(v.string()),
  exitCode: v.optional(v.number()),
  /** When `wait` last gave a detached command's code. */
  waitedAt: v.optional(v.string()),
  /** What we made, from the session's folder. A folder ends in a slash. Nothing else is removed. */
  made: v.array(v.string()),
});

export type SessionRecord = v.InferOutput<typeof SHAPE>;

export const RECORD = "session.json";
/** Locked for as long as the session is live. */
export const TRANSCRIPT = "transcript.jsonl";
export const NETWORK_LOG = "logs/network.jsonl";

export const ID_PATTERN = /^\d{8}T\d{6}-[\da-f]{4}$/;

export function newId(startedAt: string): string {
  return `${startedAt.replace(/[-:]|\..*/g, "")}-${randomHex(2)}`;
}

export const defaultRoot = (host: Host): string => join(host.stateDir, "sessions");

/** A session's folder may lie in the project, where the agent can rewrite the record. */
const OURS = /^(\.\/|logs\/|transcript\.jsonl|logs\/network\.jsonl|logs\/[a-zA-Z][\w-]*\.stderr)$/;

const FORMAT = {
  version: 1,
  shape: SHAPE,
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
    const record = lstat(file)?.isFile ? readStored(file, FORMAT) : undefined;
    if (!record) return undefined;
    record.anchor ??= record.project;
    record.made = record.made.filter((name) => OURS.test(name));
    return new StoredSession(folder, record, lstat(path)?.isSymlink ? path : undefined);
  }

  update(changes: Partial<SessionRecord>): void {
    if (realPath(this.folder) !== this.folder) throw new Failure(`${this.folder} became a link`);
    writeStored(join(this.folder, RECORD), FORMAT, Object.assign(this.record, changes));
  }

  /** Its detached command. A record in any other place may be the agent's forgery. */
  get run(): DetachedRun | undefined {
    const host = this.record.kind === "run" && currentHost();
    const isOurs = host && dirname(this.folder) === realPath(defaultRoot(host));
    return isOurs ? new DetachedRun(host, this.folder) : undefined;
  }

  get end(): Pick<SessionRecord, "endedAt" | "exitCode"> {
    const ending = this.run?.ending;
    const { endedAt, exitCode } = this.record;
    return ending ? { endedAt: ending.at, exitCode: ending.exitCode } : { endedAt, exitCode };
  }

  get state(): "running" | "ended" | "killed" {
    if (this.run) {
      const { ending } = this.run;
      return !ending ? "running" : ending.how === "lost" ? "killed" : "ended";
    }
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
    if (this.run) return this.run.erase();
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
