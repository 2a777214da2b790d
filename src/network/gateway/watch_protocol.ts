/** Between the gateway and `net watch`. */

/** In the sandbox's state folder, which no mount may show: whoever connects can let traffic out. */
export const WATCH_SOCKET = "watch-1.sock";

export const MAX_WATCH_BYTES = 1024;

/** How long a connection waits for its answer. */
export const HOLD_MS = 60_000;

/** A request with a longer path is refused unasked, and the log has only this much of it. */
export const MAX_SHOWN_PATH = 500;

export interface Topic {
  host: string;
  port: number;
  /** For a host that is decided request by request. */
  request?: { method: string; path: string };
}

export interface WatchQuestion extends Topic {
  id: number;
  /** How many other questions wait. */
  behind: number;
  /** How many connections were refused unasked since the last question, for want of room. */
  dropped: number;
}

/** A question is followed by no other until it has been answered, even if it is `over`. */
export type WatchEvent =
  | { kind: "welcome" | "taken" }
  | { kind: "question"; question: WatchQuestion }
  | { kind: "over"; id: number; isLate: boolean };

/** A rule does not come this way, but through the supervisor, as `net allow` sends it. */
export interface WatchAnswer {
  id: number;
  isOnce: boolean;
}
