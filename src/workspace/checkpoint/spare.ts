/** The stores that `clean` may remove. */

import { list, remove, stat } from "../../../lib/files.ts";
import { lock } from "../../../lib/lock.ts";
import { isProjectAt, lastRoots, projectKey } from "../../config/project/index.ts";
import type { Host } from "../../host/user.ts";
import { Store, storesFolder } from "./store.ts";

const UNUSED_DAYS = 90;

export interface SpareStore {
  what: string;
  remove(): Promise<void>;
}

/** The stores of projects that are gone, and those that have had no new checkpoint for long. */
export async function spareStores(host: Host): Promise<SpareStore[]> {
  const projects = new Map<string, { anchor: string; root: string }>();
  for (const [anchor, root] of lastRoots(host)) {
    projects.set(await projectKey(anchor), { anchor, root });
  }
  const spare: SpareStore[] = [];
  for (const key of list(storesFolder(host.stateDir))) {
    const project = projects.get(key);
    const store = new Store(host.stateDir, key, project?.root ?? key);
    const newest = stat(store.path(`${store.ids()[0]}.json`)) ?? stat(store.folder);
    const isOld = Date.now() - Number(newest?.mtime) > UNUSED_DAYS * 86_400_000;
    const isGone = !project || !await isProjectAt(host, project.root, project.anchor);
    if (!isGone && !isOld) continue;
    const why = isGone ? "the project is gone" : `over ${UNUSED_DAYS} days old`;
    spare.push({
      what: `the checkpoints of ${store.root} (${why})`,
      async remove() {
        using _ = await lock(store.path("lock"));
        remove(store.folder);
      },
    });
  }
  return spare;
}
