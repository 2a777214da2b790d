/** The settings that protect the user, and the ways in which one config can be looser than another. */

import { merge, toSettings } from "./merge.ts";
import type { Layer } from "./layers.ts";
import { NETWORK_MODES, type NetworkMode } from "./names.ts";
import { formatPolicyRule } from "./network_rules.ts";

export interface Protections {
  network?: NetworkMode;
  snapshot: boolean;
  phantom: boolean;
  review: boolean;
  reviewPaths: string[];
  excludes: string[];
  denied: string[];
  memory?: string;
  cpus?: number;
}

export function protectionsOf(layers: readonly Layer[]): Protections {
  const { network, workspace, mounts = [], promotion, resources, user } = toSettings(merge(layers));
  const snapshot = workspace?.mode === "snapshot";
  return {
    network: network?.mode,
    snapshot,
    phantom: user ? user === "phantom" : snapshot,
    review: promotion?.mode === "review",
    reviewPaths: promotion?.["review-paths"] ?? [],
    excludes: [...workspace?.exclude ?? [], ...mounts.flatMap(({ exclude }) => exclude)],
    denied: network?.deny?.map(formatPolicyRule) ?? [],
    ...resources,
  };
}

function bytes(size: string | undefined): number {
  return size ? parseFloat(size) * 1024 ** "bkmg".indexOf(size.at(-1)!) : Infinity;
}

const missing = (from: string[], now: string[]): string[] => {
  const kept = new Set(now);
  return from.filter((item) => !kept.has(item));
};

/** Patterns that were dropped, and new `!` patterns, which undo earlier ones. */
function loosenedPatterns(before: string[], now: string[]): string[] {
  const isNegation = (pattern: string) => pattern.startsWith("!");
  if (before.every(isNegation)) return [];
  // Order counts: a negation that moves behind a pattern begins to undo it.
  const undoes = (list: string[], negation: string) =>
    list.slice(0, Math.max(list.lastIndexOf(negation), 0)).filter((it) => before.includes(it));
  const widened = now.filter((pattern) =>
    isNegation(pattern) && missing(undoes(now, pattern), undoes(before, pattern)).length
  );
  return [
    ...missing(before.filter((it) => !isNegation(it)), now),
    ...widened.map((it) => it.slice(1)),
  ];
}

/** In plain words, each way in which `now` protects less than `before`. */
export function loosenings(before: Protections, now: Protections): string[] {
  const [was, is] = [before.network ?? "default", now.network ?? "default"];
  return [
    NETWORK_MODES.indexOf(is) < NETWORK_MODES.indexOf(was) &&
    `weaken the network mode from ${was} to ${is}`,
    before.snapshot && !now.snapshot && "work on your own files, not on a snapshot",
    before.phantom && !now.phantom && "stop running as a phantom user",
    before.review && !now.review && "promote commits without review",
    bytes(now.memory) > bytes(before.memory) &&
    `raise the memory limit from ${before.memory} to ${now.memory ?? "none"}`,
    (now.cpus ?? Infinity) > (before.cpus ?? Infinity) &&
    `raise the CPU limit from ${before.cpus} to ${now.cpus ?? "none"}`,
    ...loosenedPatterns(before.excludes, now.excludes).map((it) => `stop hiding ${it}`),
    ...loosenedPatterns(before.reviewPaths, now.reviewPaths)
      .map((it) => `promote changes to ${it} without review`),
    ...missing(before.denied, now.denied).map((rule) => `stop denying ${rule}`),
  ].filter((line) => line !== false);
}
