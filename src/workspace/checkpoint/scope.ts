/** What the project's sandboxes say of its paths, as far as a checkpoint needs to know. */

import { type Bytes, toByteString, toText } from "../../../lib/bytes.ts";
import { isWithin } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { MIRRORS } from "../copy/slices.ts";
import { classifierOf, hiddenPaths } from "../covers/kinds.ts";
import { classifier, type PathKind } from "../paths/classify.ts";
import { Filter } from "../paths/filter.ts";
import { isAtOrUnder } from "./disk.ts";
import type { Store } from "./store.ts";

export interface Scope {
  /** A folder's path ends in a slash. */
  kindOf(path: Bytes): PathKind;
  /** The files for which the agent has a stand-in. */
  secrets: Bytes[];
  /** Whether it is one of those, or is excluded. The agent cannot change it, and `undo` must not. */
  isHidden(path: Bytes): boolean;
  /** No agent whose files may still wait for review has run before this time. */
  agentsSince: number;
}

function excludedBy(sandbox: Sandbox, root: string): ((path: Bytes) => boolean)[] {
  return sandbox.read(MIRRORS).filter(({ source }) => source === sandbox.record.workspace.source)
    .map((mirror) => {
      const filter = new Filter(mirror);
      return (path) => {
        const name = relative(mirror.source, join(root, toText(path)));
        return !!name && !/^\.\.(\/|$)/.test(name) && filter.excludes(name, path.endsWith("/"));
      };
    });
}

/** What the newest checkpoint found hidden, for a project that has no sandbox left to ask. */
function lastHidden(store: Store): Bytes[] {
  const newest = store.all().next().value;
  return (newest?.end ?? newest)?.skipped.filter(({ reason }) => reason === "hidden")
    .map(({ path }) => path) ?? [];
}

/** A path is hidden if one of `sandboxes` hides it. `all` are all of the project's. */
export function scopeOf(store: Store, sandboxes: Sandbox[], all = sandboxes): Scope {
  const { root } = store;
  const classifiers = sandboxes.length
    ? sandboxes.map((it) => classifierOf(it, root))
    : [classifier({})];
  const secrets = sandboxes.length
    ? sandboxes.flatMap(hiddenPaths).filter((path) => isWithin(path, root))
      .map((path) => toByteString(relative(root, path)))
    : lastHidden(store);
  const isSecret = isAtOrUnder(secrets);
  const excludes = sandboxes.flatMap((it) => excludedBy(it, root));
  return {
    kindOf(path) {
      const kinds = classifiers.map((classify) => classify(toText(path)));
      return kinds.includes("host-run") ? "host-run" : kinds[0]!;
    },
    secrets,
    isHidden: (path) => isSecret(path) || excludes.some((it) => it(path)),
    agentsSince: Math.min(...all.map(({ record }) => Date.parse(record.createdAt))),
  };
}
