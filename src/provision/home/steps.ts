/** Plans HOME's volume, and sees it through a new container, another engine and `down`. */

import type { Steps } from "../../sandbox/feature.ts";
import { clearWayToMounts, moveHome, prepareHome } from "./volume.ts";
import { valueOf } from "../../sandbox/slice.ts";
import { isEngineOf } from "../../engine/select/detect.ts";
import { traitsOf } from "../../engine/traits.ts";
import { removeVolume } from "../../inside/volumes.ts";
import { isWithin } from "../../../lib/files.ts";
import { progress } from "../../../lib/report.ts";
import { keepConversations } from "./conversations.ts";
import { HOME } from "./slices.ts";
import { volumeAt } from "../../engine/helpers.ts";

export const steps: Steps = {
  plan({ config: { workspace, mounts }, engine, account, prefix, existing }) {
    const { volume = `${prefix}-home`, since } = existing?.read(HOME) ?? {};
    const temporary: Record<string, string> = traitsOf(engine.facts).keepsStopped
      ? {}
      : { "/tmp": `${volume}-tmp`, "/var/tmp": `${volume}-var-tmp` };
    // A user who mounts something on HOME or /tmp has made their own arrangement.
    const free = Object.entries({ [account.home]: volume, ...temporary })
      .filter(([path]) => ![workspace, ...mounts].some(({ target }) => isWithin(path, target)));
    return {
      mounts: free.map(([target, source]) => volumeAt(source, target)),
      slices: [valueOf(HOME, { volume, since, temporary })],
    };
  },

  async makeWay(old, next) {
    if (isEngineOf(next.engine.facts, old.record.engine)) return;
    await moveHome(old, next);
    for (const volume of Object.values(old.read(HOME)!.temporary)) await removeVolume(old, volume);
  },

  makeVolumes: prepareHome,
  beforeStart: (sandbox, isNew) => isNew ? undefined : clearWayToMounts(sandbox),

  searches(sandbox, removal) {
    const { volume, since, temporary } = sandbox.read(HOME)!;
    const own = removal === "sandbox" ? [volume, ...Object.values(temporary)] : [];
    const mounted = sandbox.record.binds.filter(({ source }) => own.includes(source));
    return { folders: mounted.map(({ target }) => ["repositories", target]), since };
  },

  async beforeRemoval(sandbox, purge) {
    if (purge || !await keepConversations(sandbox)) return;
    progress(
      "Kept the agents' conversations for this project's next sandbox. --purge deletes them.",
    );
  },
};
