/** The traffic log: a JSON line for each connection, in the manner of Zeek's conn.log. */

import { encode } from "../../../lib/bytes.ts";
import { stat } from "../../../lib/files.ts";
import { randomHex } from "../../../lib/hash.ts";
import { writeAll } from "../../../lib/report.ts";
import type { GitService, Update } from "./git/protocol.ts";
import type { Verdict } from "./policy.ts";
import type { LogSettings } from "./protocol.ts";

const MAX_LOG_BYTES = 16 * 1024 * 1024;

/** A fetch, or one ref of a push. */
interface GitEvent extends Partial<Update> {
  operation: GitService;
  /** Its name, or the address that was asked for if it is none of the project's. */
  remote: string;
  /** Why it was refused, or failed. */
  reason?: string;
}

export interface Flow {
  began: number;
  proto: "tcp" | "udp";
  service?: string;
  sourcePort: number;
  address: string;
  port: number;
  /** From the client's SNI or Host. */
  serverName?: string;
  sent: number;
  received: number;
  /** SF: ended. REJ: refused by us. S0: no answer from upstream. RSTO: broken or cut off. */
  state: "SF" | "REJ" | "S0" | "RSTO";
  verdict: Verdict;
  /** For a request that was read. */
  request?: { method: string; path: string; status: number };
  git?: GitEvent;
}

/** One that begins now. It is TCP, unless `known` says otherwise. */
export function newFlow(
  known: Pick<Flow, "address" | "port" | "state" | "verdict"> & Partial<Flow>,
): Flow {
  return { began: Date.now(), proto: "tcp", sourcePort: 0, sent: 0, received: 0, ...known };
}

export interface LogRecord {
  ts: number;
  "id.resp_h": string;
  "id.resp_p": number;
  proto: string;
  service: string | null;
  orig_bytes: number;
  resp_bytes: number;
  conn_state: string;
  "sandbox.host": string;
  "sandbox.action": Verdict["action"];
  "sandbox.rule": string;
  "sandbox.method"?: string;
  "sandbox.path"?: string;
  "sandbox.status"?: number;
  "sandbox.operation"?: GitService;
  "sandbox.remote"?: string;
  "sandbox.ref"?: string;
  "sandbox.reason"?: string;
}

export class ConnLog {
  #file?: Deno.FsFile;
  #size: number;
  /** Traffic must not go on unrecorded, so the gateway carries none after this. */
  onFailure?: () => void;

  constructor(
    readonly path: string,
    readonly about: Omit<LogSettings, "path">,
    readonly maxBytes = MAX_LOG_BYTES,
  ) {
    this.#size = stat(path)?.size ?? 0;
  }

  write(flow: Flow): void {
    const { action, rule, host } = flow.verdict;
    const own = {
      session_id: this.about.session,
      container: this.about.container,
      host,
      action,
      rule,
      ...flow.request,
      ...flow.git,
    };
    const prefixes = this.about.isOutrig ? ["sandbox", "outrig"] : ["sandbox"];
    const record = {
      ts: flow.began / 1000,
      uid: `C${randomHex(8)}`,
      "id.orig_h": "127.0.0.1",
      "id.orig_p": flow.sourcePort,
      "id.resp_h": flow.address,
      "id.resp_p": flow.port,
      proto: flow.proto,
      service: flow.service ?? null,
      duration: (Date.now() - flow.began) / 1000,
      orig_bytes: flow.sent,
      resp_bytes: flow.received,
      conn_state: flow.state,
      local_orig: true,
      local_resp: rule.startsWith("lan"),
      missed_bytes: 0,
      server_name: flow.serverName ?? null,
      ...Object.fromEntries(
        prefixes.flatMap((prefix) =>
          Object.entries(own).map(([key, value]) => [`${prefix}.${key}`, value])
        ),
      ),
    };
    this.#append(encode(`${JSON.stringify(record)}\n`));
  }

  #append(line: Uint8Array): void {
    try {
      if (this.#size + line.length > this.maxBytes) {
        this.close();
        Deno.renameSync(this.path, `${this.path}.1`);
        this.#size = 0;
      }
      writeAll(
        this.#file ??= Deno.openSync(this.path, { append: true, create: true, mode: 0o600 }),
        line,
      );
      this.#size += line.length;
    } catch {
      this.onFailure?.();
    }
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }
}
