/** A snapshot: a workspace with one commit and no history, from which only commits come back. */

import type { Feature } from "../../sandbox/feature.ts";
import { DamagedFile } from "../../../lib/stored.ts";
import { REVEALED, SNAPSHOT } from "./slices.ts";

export const snapshot: Feature = {
  slices: [SNAPSHOT, REVEALED],
  isUsed: (sandbox, config) => !!sandbox?.read(SNAPSHOT) || config?.workspace.mode === "snapshot",
  load: () => import("./steps.ts"),
  volumes(sandbox) {
    const { volume, isFilled } = sandbox.read(SNAPSHOT) ?? {};
    return volume ? [{ name: volume, goesWith: "snapshot", holdsFiles: isFilled }] : [];
  },
  supervise(supervision, { isSnapshot, record }) {
    // Selftest promotes from its throwaways itself, so that it knows when a pass is over.
    if (!isSnapshot || record.ownerPid) return undefined;
    return import("./promoting.ts").then(({ promoteContinually }) => ({
      work: (sandbox) =>
        promoteContinually(sandbox, supervision.ending)
          // The supervisor meets a damaged record too, and stops the sandbox.
          .catch((error) =>
            error instanceof DamagedFile ? supervision.wake() : Promise.reject(error)
          ),
    }));
  },
};
