/** Detached commands: they run inside with nothing of the host, and their output is fetched. */

import type { Feature } from "../../sandbox/feature.ts";
import { sleep } from "../../../lib/time.ts";
import { list } from "../../../lib/files.ts";
import { harmless } from "../../../lib/errors.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Supervision } from "../../sandbox/supervision.ts";

const COLLECT_MS = 5000;

const hasAny = ({ slot }: Sandbox): boolean => list(slot.path("detached")).length > 0;

async function keepCollecting(sandbox: Sandbox, supervision: Supervision): Promise<void> {
  for (await sleep(COLLECT_MS); !supervision.ending.aborted; await sleep(COLLECT_MS)) {
    await supervision.whileDozing();
    if (!hasAny(sandbox)) continue;
    await (await import("./collect.ts")).collectAll(sandbox).catch(
      harmless("`wait` says what is wrong"),
    );
  }
}

export const detached: Feature = {
  isUsed: (sandbox) => !!sandbox && hasAny(sandbox),
  async load() {
    const [{ collectStopped }, { DetachedRun }] = await Promise.all([
      import("./collect.ts"),
      import("./run.ts"),
    ]);
    const beforeStop = (sandbox: Sandbox) => {
      const open = DetachedRun.openIn(sandbox.slot);
      return Promise.resolve(() => collectStopped(sandbox, open));
    };
    return { steps: { beforeStop } };
  },
  isAtWork: hasAny,
  supervise: (supervision) =>
    Promise.resolve({
      work(sandbox) {
        // Nothing waits for this: it can be cut off anywhere, and goes on from the host's files.
        keepCollecting(sandbox, supervision);
        return Promise.resolve();
      },
    }),
};
