/** What the supervisor offers a feature, and what a feature gives it to do. */

import type { SupervisorCall } from "./supervisor_calls.ts";
import type { Sandbox, Slot } from "./sandbox.ts";

export interface Supervision {
  readonly slot: Slot;
  readonly ending: AbortSignal;
  /** Settles once the containers run, and every duty has begun; or once they never will. */
  readonly started: Promise<void>;
  /** The sandbox, as long as it is running, and is still the one that we were started for. */
  current(): Sandbox | undefined;
  log(message: string): void;
  /** Has the record read again at once. */
  wake(): void;
  /** Says whether it was `wake`, and not the time, that ended it. For one loop only. */
  pause(milliseconds: number): Promise<boolean>;
  /** For containers that have stopped by other means. */
  end(): void;
  /** Stops the sandbox, and leaves the reason for the next command to say. */
  halt(sandbox: Sandbox, error: unknown): Promise<void>;
  readonly isHalting: boolean;
  /** Whether nothing has run inside for a while. See `lifecycle/supervisor/doze.ts`. */
  readonly isDozing: boolean;
  whileDozing(atMostMs?: number): Promise<void>;
  onDoze(listener: () => void): void;
  /** Repeats `check`, with a rest if one is given, and seldom while it dozes. Any failure stops the sandbox. */
  keepChecking(check: (sandbox: Sandbox) => Promise<void>, restMs?: number): Promise<void>;
  /** `hungUp` settles when the command that asked has gone. */
  answer<Request, Reply>(
    call: SupervisorCall<Request, Reply>,
    handler: (request: Request, hungUp: Promise<void>) => Promise<Reply>,
  ): void;
  /** This supervisor's one instance, so that a feature can reach the duty of one beneath it. */
  shared<T>(kind: new (supervision: Supervision) => T): T;
}

export interface Duty {
  /** Loops that keep a protection true. When one of them ends, so does the supervisor. */
  watch?(sandbox: Sandbox): Promise<void>[];
  /** Runs until `ending`. The supervisor waits for it, but does not end with it. */
  work?(sandbox: Sandbox): Promise<unknown>;
  /** Before each command. All that it gives joins the supervisor's answer. */
  check?(sandbox: Sandbox | undefined): Promise<{ isSound: boolean }>;
  close?(): void | Promise<void>;
}

/** How often a check is repeated where nothing says that it is due. */
export const TICK_MS = 3000;
