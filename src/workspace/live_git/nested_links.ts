/**
 * In the supervisor: gives git in a filtered copy the sandbox's own folders for nested repositories.
 * No `.git` crosses there, so a link does what takes a mount in a shared folder.
 */

import { harmless } from "../../../lib/errors.ts";
import { inside } from "../../inside/runner.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { makeFolders } from "./cover.ts";
import type { GitFolder } from "./git_folders.ts";
import linkNested from "./link_nested.sh" with { type: "text" };
import { NESTED_FOLDERS } from "./slices.ts";

export class NestedLinks {
  /** By each `.git` inside, the folder that it leads to. */
  #links = new Map<string, string>();
  #isIncomplete = false;

  /** With `isDue`, it puts back those that the agent has deleted. */
  async link(sandbox: Sandbox, all: readonly GitFolder[], isDue: boolean): Promise<void> {
    const links = new Map(all.flatMap(({ points, folder }) => points.map((it) => [it, folder])));
    const fresh = [...links].filter(([point, folder]) => this.#links.get(point) !== folder);
    const gone = [...this.#links.keys()].filter((point) => !links.has(point));
    if (!fresh.length && !gone.length && !(links.size && (isDue || this.#isIncomplete))) return;
    if (fresh.length) await makeFolders(sandbox, fresh.map(([, folder]) => folder), []);
    const pairs = [...gone.flatMap((point) => [point, ""]), ...[...links].flat()];
    const answer = await inside(sandbox).run(linkNested, [NESTED_FOLDERS, ...pairs], {
      timeoutMs: 10_000,
    })
      .catch(harmless("nothing of the user's depends on it, and it is tried again"));
    [this.#links, this.#isIncomplete] = [links, answer?.stdout !== ""];
  }
}
