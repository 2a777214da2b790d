/** The settings that protect the user, and the ways in which one config can be looser than another. */

import * as v from "valibot";
import { isWithin } from "../../../lib/files.ts";
import { merge, toSettings } from "../resolve/merge.ts";
import type { Layer } from "../read/layers.ts";
import type { Config } from "../model.ts";
import { targetOf } from "../resolve/mounts.ts";
import { NETWORK_MODES, sizeInBytes, USUAL_WORKSPACE } from "../tables/names.ts";
import { formatPolicyRule } from "../schema/network_text.ts";

/** A folder of the host, by its real path, and what is hidden of it. */
const VIEW = v.object({ source: v.string(), target: v.string(), exclude: v.array(v.string()) });

export const PROTECTIONS = v.object({
  network: v.optional(v.picklist(NETWORK_MODES)),
  fallback: v.optional(v.picklist(["allow", "deny"])),
  snapshot: v.boolean(),
  phantom: v.boolean(),
  /** The first release did not store it. */
  gvisor: v.optional(v.boolean()),
  review: v.boolean(),
  reviewPaths: v.array(v.string()),
  workspace: VIEW,
  mounts: v.array(VIEW),
  denied: v.array(v.string()),
  memory: v.optional(v.string()),
  cpus: v.optional(v.number()),
});
export type Protections = v.InferOutput<typeof PROTECTIONS>;

/** What some of a config's layers protect. The config, being resolved, tells where paths lead. */
export function protectionsOf(
  layers: readonly Layer[],
  config: Pick<Config, "workspace" | "mounts">,
): Protections {
  const { network, workspace, mounts = [], promotion, resources, user, isolation } = toSettings(
    merge(layers),
  );
  const snapshot = workspace?.mode === "snapshot";
  const { source, target } = config.workspace;
  const paths = (workspace?.path ?? "host") === "host"
    ? [target, USUAL_WORKSPACE]
    : [workspace?.path ?? target];
  const onWorkspace = mounts.filter((it) => paths.includes(it.target));
  return {
    network: network?.mode,
    fallback: network?.default,
    snapshot,
    phantom: user ? user === "phantom" : snapshot,
    gvisor: isolation === "gvisor",
    review: promotion?.mode === "review",
    reviewPaths: promotion?.["review-paths"] ?? [],
    workspace: {
      source,
      target,
      exclude: [...workspace?.exclude ?? [], ...onWorkspace.flatMap(({ exclude }) => exclude)],
    },
    mounts: config.mounts.flatMap(({ source, target: at }) => {
      const usual = isWithin(at, target) && USUAL_WORKSPACE + at.slice(target.length);
      const same = mounts.filter((it) => [at, usual].includes(targetOf(it)));
      const exclude = same.filter((it) => it.source === same.at(-1)!.source).flatMap((it) =>
        it.exclude
      );
      return same.length ? [{ source, target: at, exclude }] : [];
    }),
    denied: network?.deny?.map(formatPolicyRule) ?? [],
    memory: resources?.memory,
    cpus: resources?.cpus,
  };
}

const bytes = (size: string | undefined): number => size ? sizeInBytes(size) : Infinity;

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

/** A pattern counts only for the folder that it was written for: `/key` is another file in a subfolder. */
function uncovered(before: Protections, now: Protections): string[] {
  const [was, is] = [before.workspace, now.workspace];
  const lost = loosenedPatterns(was.exclude, is.exclude);
  const moved = missing(loosenedPatterns(was.exclude, []), lost);
  return [
    ...lost.map((it) => `stop hiding ${it}`),
    ...was.source !== is.source && moved.length
      ? [`apply the excludes of ${was.source} to ${is.source}, where they may hide less`]
      : [],
    ...before.mounts.flatMap(({ source, target, exclude }) => {
      const same = [...now.mounts, is].filter((it) => it.source === source);
      const view = same.find((it) => it.target === target) ?? same[0];
      return loosenedPatterns(exclude, view?.exclude ?? [])
        .map((it) => `stop hiding ${it} in ${source}`);
    }),
  ];
}

/** In plain words, each way in which `now` protects less than `before`. */
export function loosenings(before: Protections, now: Protections): string[] {
  const [was, is] = [before.network ?? "default", now.network ?? "default"];
  return [
    NETWORK_MODES.indexOf(is) < NETWORK_MODES.indexOf(was) &&
    `weaken the network mode from ${was} to ${is}`,
    before.fallback === "deny" && now.fallback === "allow" &&
    "connect to any host that is not denied",
    before.snapshot && !now.snapshot && "work on your own files, not on a snapshot",
    before.phantom && !now.phantom && "stop running as a phantom user",
    !!before.gvisor && !now.gvisor && "run on this machine's kernel, not under gVisor",
    before.review && !now.review && "promote commits without review",
    bytes(now.memory) > bytes(before.memory) &&
    `raise the memory limit from ${before.memory} to ${now.memory ?? "none"}`,
    (now.cpus ?? Infinity) > (before.cpus ?? Infinity) &&
    `raise the CPU limit from ${before.cpus} to ${now.cpus ?? "none"}`,
    ...uncovered(before, now),
    ...loosenedPatterns(before.reviewPaths, now.reviewPaths)
      .map((it) => `promote changes to ${it} without review`),
    ...missing(before.denied, now.denied).map((rule) => `stop denying ${rule}`),
  ].filter((line) => line !== false);
}
