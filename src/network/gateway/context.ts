/** What the parts of the gateway share. */

import type { Judges } from "./admission.ts";
import type { ConnLog, Flow } from "./conn_log.ts";
import type { Secret } from "./protocol.ts";
import type { Proxies } from "./proxy.ts";

/** A connection that may last, and so must hear of new rules. */
export interface LastingConnection {
  followRules(): void;
  end(state: Flow["state"]): void;
}

export interface GatewayContext extends Judges {
  readonly proxies: Proxies;
  readonly log: ConnLog;
  readonly carried: Set<LastingConnection>;
  readonly isCarrying: boolean;
  /** The file of the sandbox's certificate authority. */
  readonly authority: string;
  secretsAt(host: string, port?: number): Secret[];
}
