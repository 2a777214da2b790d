/** Makes a secret's stand-in follow the user's file. */

import { dirname, join } from "node:path";
import { isGitConfig } from "../../host/likely_secrets.ts";
import { proposalsIn, setLinesAside } from "./own_changes.ts";
import { byName } from "./stand_in/assignments.ts";
import { gitConfigStandIn } from "./stand_in/git_config.ts";
import {
  ONE_LINE,
  seedFor,
  type StandIn,
  standInFor,
  withAssignments,
} from "./stand_in/stand_in.ts";
import { digestOf, fileOf, textOf } from "./store/contents.ts";
import { readContents } from "./store/pinned.ts";
import { infoOf, treeStamp } from "./store/stamps.ts";
import type { Cover } from "./store/state.ts";
import type { Store } from "./store/store.ts";
import type { Views } from "./search/views.ts";

const EXAMPLES = ["example", "sample", "template", "dist"];

async function examplesFor(path: string, views: Views): Promise<string[]> {
  const paths = EXAMPLES.flatMap((it) => [`${path}.${it}`, join(dirname(path), `.env.${it}`)]);
  const present = [...new Set(paths)].filter((it) => infoOf(it) && views.reaches(it, false));
  return await Promise.all(present.map(async (it) => textOf((await readContents(it))?.get(""))));
}

async function fixedText(path: string): Promise<string> {
  return isGitConfig(path)
    ? gitConfigStandIn(textOf((await readContents(path))?.get("")))
    : ONE_LINE;
}

/** The agent's own lines stay in it, unless the user has set the same variable meanwhile. */
export async function flowSecret(store: Store, cover: Cover, views: Views): Promise<void> {
  const stamp = treeStamp(cover.path);
  if (stamp === cover.hostStamp) return;
  const { variables, path } = cover;
  const isNew = !infoOf(store.ownPath(cover));
  const real = variables && (await readContents(path))?.get("");
  // It is gone for a moment, or cannot be read. What the agent has stays.
  if (variables && !real && !isNew) return;
  const fresh: StandIn = real
    ? standInFor(textOf(real), seedFor(store.state.seed, path), [
      ...variables.accepted,
      ...await examplesFor(path, views),
    ])
    : { text: await fixedText(path), hidden: [], madeUp: [] };
  const given = textOf((await store.base(cover)).get(""));
  if (isNew || fresh.text !== given) {
    const [before, now, users] = [byName(given), byName(fresh.text), byName(textOf(real))];
    const waiting = (await proposalsIn(store, cover))
      .filter(({ name, value }) => users.get(name)?.value !== value);
    const { kept = [], clashing } = Object.groupBy(
      waiting,
      ({ name }) => before.get(name)?.value === now.get(name)?.value ? "kept" : "clashing",
    );
    if (clashing) setLinesAside(store, cover, clashing);
    store.remember("madeUp", [...fresh.madeUp, digestOf("", fileOf(fresh.text))]);
    await store.changeOwn(cover, [{ name: "", after: fileOf(withAssignments(fresh.text, kept)) }]);
    store.setBase(cover, new Map([["", fileOf(fresh.text)]]));
    if (variables) variables.hidden = fresh.hidden;
    cover.ownStamp = undefined;
  }
  cover.hostStamp = stamp;
}
