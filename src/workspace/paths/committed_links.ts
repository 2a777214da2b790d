/** Where links would lead once commits are checked out. Snapshots and live git both ask this. */

import { join, relative } from "node:path";
import { toByteString, toText } from "../../../lib/bytes.ts";
import { type Change, type Git, LINK, modeOf, oidOf } from "../../../lib/git.ts";
import { readBlobs } from "../../git/blobs.ts";
import { followLinks, type RunPath } from "./host_runs.ts";
import type { PathTest } from "./snapshot_lists.ts";

const MAX_LINK_BYTES = 4096;

/** Gathers the paths that the host may run by way of a link, through one state of a tree after another. */
export class CommittedLinks {
  readonly reached = new Set<string>();
  /** By its path on this machine, the target of each. */
  readonly #committed = new Map<string, string>();

  /** The search begins at `starts`, and at each link that `isListed`, committed or `onDisk`. */
  constructor(
    readonly root: string,
    readonly isListed: PathTest,
    readonly starts: readonly RunPath[],
    readonly onDisk: readonly string[] = [],
  ) {}

  look(): void {
    const listed = [...this.onDisk, ...this.#committed.keys()].filter((link) =>
      ["", "/"].some((end) => this.isListed(toByteString(relative(this.root, link) + end)))
    ).map((path): RunPath => ({ path, kind: "tool" }));
    const found = followLinks([...this.starts, ...listed], [this.root], this.#committed);
    for (const { path } of found) this.reached.add(path);
  }

  /** Each list of changes is a state. */
  async lookThrough(git: Git, states: readonly (readonly Change[])[]): Promise<void> {
    const all = states.map((it) => it.filter(({ after }) => after && modeOf(after) === LINK))
      .filter((links) => links.length);
    const oids = all.flat().map(({ after }) => oidOf(after!));
    const targets = await readBlobs(git, oids, MAX_LINK_BYTES);
    for (const links of all) {
      for (const { path, after } of links) {
        const target = targets.get(oidOf(after!))?.split("\0")[0];
        if (target) this.#committed.set(join(this.root, toText(path)), toText(target));
      }
      this.look();
    }
  }
}
