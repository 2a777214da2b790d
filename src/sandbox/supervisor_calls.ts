/** What a command asks of the supervisor, over its socket. */

/** The number is the protocol's. A supervisor that does not answer at this name is replaced. */
export const SOCKET = "supervisor-2.sock";

export const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;

/** A request by its name, with what it carries and what it gives. A feature declares its own. */
export interface SupervisorCall<Request, Reply> {
  name: string;
  /** Never set: it only holds the types. */
  types?: [Request, Reply];
}

export interface Health {
  /** Of the executable that the supervisor was started from. */
  build: string;
  /** Whether all that the record says is in force. If not, the long way round finds out why. */
  isSound: boolean;
}

export const CHECK: SupervisorCall<object, Health> = { name: "check" };

/** The record has changed. */
export const WAKE: SupervisorCall<object, void> = { name: "wake" };
