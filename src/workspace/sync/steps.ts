/** The last flush before a stop or a removal, and what it leaves inside. */

import type { Steps } from "../../sandbox/feature.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { inDoubt, type Loss, type Removal } from "../../sandbox/losses.ts";
import { showSync } from "./show.ts";
import { flush, mention } from "./flush.ts";
import { harmless } from "../../../lib/errors.ts";

async function unsyncedEdits(sandbox: Sandbox, removal: Removal): Promise<Loss[]> {
  const remedy = `Settle the edits with \`${sandbox.command("conflicts resolve")}\`.`;
  const { conflicts, git, unfinished = [] } = await flush(sandbox);
  return [
    ...conflicts.filter(({ onlyInside }) => onlyInside).map(({ path, reason }) => ({
      what: `its version of ${path} (${reason})`,
      remedy,
    })),
    ...git?.refused.map((what) => ({ what: `in its git, ${what}` })) ?? [],
    ...unfinished.filter(({ isInVolume }) => removal === "sandbox" || !isInVolume).map((it) => ({
      what: `in its git, ${it.what}`,
      remedy: `Finish or abort it in \`${sandbox.command("shell")}\`.`,
    })),
  ];
}

export const steps: Steps = {
  show: showSync,
  waiting: async (sandbox) => await (await import("./waiting.ts")).waitingInGit(sandbox),
  afterStop: async (sandbox) => mention(sandbox, await flush(sandbox)),
  losses: (sandbox, removal) => unsyncedEdits(sandbox, removal).catch(inDoubt("edits")),
  async bringOver(sandbox) {
    await flush(sandbox).catch(harmless("the user has given up what cannot come"));
  },
};
