/** The supervisor's way of mounting into its sandbox. */

import type { Mounter, MountStep } from "../../engine/mounter.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { harmless } from "../../../lib/errors.ts";

export interface Mounting {
  mountinfo(): Promise<string>;
  rebind(steps: readonly MountStep[]): Promise<void>;
}

/**
 * A secret is open from the user's save until its cover is back. Where mounting takes a helper
 * container, that would be a third of a second, so one is kept at hand while anything is hidden.
 */
export class ReadyMounter {
  #kept?: Mounter;

  to(sandbox: Sandbox, hasSecrets: boolean): Mounting {
    const sidecar = sandbox.sidecar("main");
    return {
      mountinfo: () => sidecar.mountinfo(),
      rebind: async (steps) => {
        if (sidecar.access.by !== "helper" || !hasSecrets && !this.#kept) {
          return await sidecar.rebind(steps);
        }
        this.#kept ??= await sidecar.mounter();
        // If it has died, the next call starts another.
        await this.#kept.rebind(steps).catch((error) => (this.close(), Promise.reject(error)));
      },
    };
  }

  close(): Promise<void> | undefined {
    const kept = this.#kept;
    this.#kept = undefined;
    return kept?.[Symbol.asyncDispose]().catch(harmless("it ends with its input"));
  }
}
