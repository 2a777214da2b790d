/** The covers' part of `status`. */

import { fromFolder, some } from "../../../lib/wording.ts";
import type { Shown, StatusView } from "../../sandbox/feature.ts";
import { doubtedPaths } from "./new_files.ts";
import { coversOf, readState } from "./store/state.ts";
import { Store } from "./store/store.ts";
import { changedPaths } from "./tell.ts";

export async function showCovers({ sandbox }: StatusView): Promise<Shown> {
  const { slot, record: { project } } = sandbox;
  using store = readState(slot) && await Store.open(slot, project);
  const changed = store
    ? await changedPaths(store, store.state.covers.filter((it) => it.changes))
    : [];
  const waiting = [...new Set(changed)].sort();
  const doubted = store ? doubtedPaths(store.state) : [];
  const names = (paths: string[]) => some(paths.map((it) => fromFolder(project, it)));
  return {
    json: {
      hidden: store ? coversOf(store.state, "secret").map(({ path }) => path).sort() : [],
      waiting,
      unguarded: doubted.map((path) => ({ path, changed: true })),
    },
    rows: [
      ["Waiting", waiting.length > 0 && `${names(waiting)}; run \`${sandbox.command("review")}\``],
      ["New", doubted.length > 0 && `${names(doubted)}; you are asked when the command ends`],
    ],
  };
}
