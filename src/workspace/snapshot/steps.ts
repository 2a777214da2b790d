/** Makes and fills a snapshot's volume, and says which commits a removal would lose. */

import type { Steps } from "../../sandbox/feature.ts";
import { drain, innerOf, openInnerRepository, snapshotAt, snapshotOf } from "./promoting.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { claimVolume, removeVolume } from "../../inside/volumes.ts";
import { isFilled, REVEALED, SNAPSHOT } from "./slices.ts";
import { lstat, remove } from "../../../lib/files.ts";
import { describeBacklog } from "./status.ts";
import { randomHex } from "../../../lib/hash.ts";
import { prepare } from "./seed.ts";
import { inDoubt, type Loss, type Removal } from "../../sandbox/losses.ts";
import { deliveredCommits, hasPromoted } from "./branches.ts";
import { showPromotion } from "./show.ts";
import { promote } from "./promote.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { volumeAt } from "../../engine/helpers.ts";
import type { Config } from "../../config/model.ts";
import { join } from "node:path";

const goes = (sandbox: Sandbox, removal: Removal): boolean =>
  removal !== "container" && isFilled(sandbox);

async function waitingCommits(sandbox: Sandbox, isRunning: boolean): Promise<Loss[]> {
  const status = await promote(snapshotOf(sandbox), innerOf(sandbox, isRunning));
  const what = describeBacklog(status);
  const losses = what ? [{ what, remedy: status.next ?? undefined }] : [];
  // With the project deleted, the sandbox has the last copy of what was promoted to it.
  const isUnsure = !await sandbox.hasProject() && hasPromoted(snapshotOf(sandbox));
  return isUnsure
    ? [...losses, { what: "commits that were promoted, if their project no longer exists" }]
    : losses;
}

function leftOutNotice({ toolchains, tools, project }: Config): string {
  const present = ["node_modules", ".venv", ".env", "CLAUDE.md", "AGENTS.md"].filter((it) =>
    lstat(join(project, it))
  );
  const all = [
    "your history",
    `ignored files, secrets and instructions${present.length ? ` (${present.join(", ")})` : ""}`,
    !toolchains.length && "your toolchains",
    tools.some(({ isSetUp }) => !isSetUp) && "your agent's set-up",
  ];
  return `A snapshot leaves out ${
    all.filter(Boolean).join("; ")
  }. For an agent that has them, use --worktree NAME.`;
}

export const steps: Steps = {
  plan({ slot, config, existing }) {
    // A new name each time, so that a volume whose record was lost is never taken for a new one.
    const snapshot = existing?.read(SNAPSHOT) ??
      { volume: `ws-${slot.id}-${randomHex(3)}`, isFilled: false };
    return {
      mounts: [volumeAt(snapshot.volume, config.workspace.target)],
      slices: [valueOf(SNAPSHOT, snapshot)],
      notices: snapshot.isFilled ? [] : [leftOutNotice(config)],
    };
  },

  async prepare({ slot, resolved: { config } }, existing) {
    if (isFilled(existing)) return undefined;
    const fill = await prepare(snapshotAt(slot, config, config.files));
    return {
      run: (sandbox) => fill(innerOf(sandbox, false)),
      finish: (sandbox) => sandbox.set(SNAPSHOT, { ...sandbox.read(SNAPSHOT)!, isFilled: true }),
    };
  },

  async makeWay(old, { config }) {
    if (config.workspace.mode === "snapshot") return;
    const { volume } = old.read(SNAPSHOT)!;
    old.write(SNAPSHOT, { volume, isFilled: false });
    await removeVolume(old, volume);
    for (const name of ["promotion.json", "quarantine.git"]) remove(old.slot.path(name));
    old.write(SNAPSHOT, undefined);
  },

  makeVolumes: (sandbox, labels) =>
    claimVolume(sandbox, sandbox.read(SNAPSHOT)!.volume, sandbox.record.account, labels),
  protect: ({ sandbox, config }) => sandbox.write(REVEALED, config.reveal),
  show: showPromotion,
  afterStop: (sandbox) => drain(sandbox),

  losses: async (sandbox, removal, isRunning) =>
    goes(sandbox, removal)
      ? await waitingCommits(sandbox, isRunning).catch(inDoubt("commits"))
      : [],

  searches: (sandbox, removal) =>
    !goes(sandbox, removal) ? {} : {
      folders: [["workspace", sandbox.record.workspace.target]],
      delivered: () => deliveredCommits(snapshotOf(sandbox)),
    },

  async bringOver(sandbox, removal) {
    if (goes(sandbox, removal)) {
      await promote(snapshotOf(sandbox), await openInnerRepository(sandbox));
    }
  },
};
