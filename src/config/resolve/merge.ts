/** Lays layers over one another, and remembers which layer each value came from. */

import type { Layer } from "../read/layers.ts";
import type { Settings } from "../schema/sandbox.ts";

export interface Part<T = unknown> {
  value: T;
  layer: Layer;
}

export interface MergedKey {
  path: string[];
  /** A list has a part for each item. Anything else has one part. */
  isList: boolean;
  parts: Part[];
}

/** By dotted key. */
export type Merged = Map<string, MergedKey>;

/** These add up, so that an overlay can never take away a base's excludes or denials. */
const LISTS =
  /^(mounts|volumes|tools|os\.packages|workspace\.(exclude|reveal)|promotion\.review-paths|git\.branches|network\.(allow|deny|presets|lan-access|aliases))$/;

/** These merge key by key. Any other value, a named entry too, is replaced whole. */
const TABLES =
  /^(os|languages|workspace|commands|envs|resources|network|promotion|git|kubernetes|secrets|services|mcp|clis|containers|providers|models|agents)$/;

const STRUCTURE = ["schema-version", "extends", "includes"];

/** The keys of each way to get an image. A layer that takes one way drops the others. */
const IMAGE_WAYS = [/^image$/, /^build$/, /^(os\.packages$|languages\.)/];

function mergeValue(merged: Merged, path: string[], value: unknown, layer: Layer): void {
  if (value === undefined) return;
  const scope = path[0] === "containers" && path.length > 1 ? `containers.${path[1]}.` : "";
  const local = path.slice(scope ? 2 : 0).join(".");
  if (local === "" || TABLES.test(local)) {
    for (const [key, inner] of Object.entries(value as object)) {
      mergeValue(merged, [...path, key], inner, layer);
    }
    return;
  }
  const key = scope + local;
  if (IMAGE_WAYS.some((way) => way.test(local))) {
    const others = IMAGE_WAYS.filter((way) => !way.test(local));
    for (const old of merged.keys()) {
      const isOther = others.some((way) => way.test(old.slice(scope.length)));
      if (old.startsWith(scope) && isOther) merged.delete(old);
    }
  }
  const before = merged.get(key)?.parts ?? [];
  if (LISTS.test(local)) {
    const parts = [...before, ...(value as unknown[]).map((item) => ({ value: item, layer }))];
    merged.set(key, { path, isList: true, parts: withoutRepeats(parts, local) });
    return;
  }
  const isEmpty = Array.isArray(value) && !value.length;
  if (isEmpty && (local === "caps" || local === "network.ports")) return;
  const isCommand = local === "commands.up" || local === "commands.enter";
  const part = { value: isCommand ? appended(before[0], value as Command, layer) : value, layer };
  merged.set(key, { path, isList: false, parts: [part] });
}

/** The first stays, so the user's own entry is not taken for the project's. Patterns are ordered. */
function withoutRepeats(parts: Part[], key: string): Part[] {
  const isOrdered = /^(workspace\.(exclude|reveal)|promotion\.review-paths)$/.test(key);
  // A mount is a repeat only of the last one on its target.
  const seen = new Map<string, string>();
  return parts.filter(({ value, layer }) => {
    const identity = JSON.stringify([value, isOrdered && layer.file]);
    const slot = key === "mounts" ? (value as { target: string }).target : identity;
    return seen.get(slot) !== identity && seen.set(slot, identity);
  });
}

type Command = { command: string; append: boolean };

function appended(base: Part | undefined, overlay: Command, layer: Layer): Command {
  if (!base || !overlay.append) return overlay;
  const { command, append } = base.value as Command;
  const isRepeat = base.layer.file === layer.file && base.layer.container === layer.container;
  return { command: isRepeat ? command : `${command} ${overlay.command}`, append };
}

export function merge(layers: readonly Layer[]): Merged {
  const merged: Merged = new Map();
  for (const layer of layers) {
    for (const [key, value] of Object.entries(layer.settings)) {
      if (!STRUCTURE.includes(key)) mergeValue(merged, [key], value, layer);
    }
  }
  return merged;
}

export function toSettings(merged: Merged): Settings {
  const settings = Object.create(null);
  for (const { path, isList, parts } of merged.values()) {
    const table = path.slice(0, -1).reduce(
      (node, key) => node[key] ??= Object.create(null),
      settings,
    );
    table[path.at(-1)!] = isList ? parts.map(({ value }) => value) : parts[0]!.value;
  }
  return settings;
}

export function partsOf<T>(merged: Merged, key: string): Part<T>[] {
  return (merged.get(key)?.parts ?? []) as Part<T>[];
}

export function containerNames(layers: readonly Layer[]): string[] {
  return [...new Set(layers.flatMap(({ settings }) => Object.keys(settings.containers ?? {})))];
}

/** The layers as one container sees them: every top level, then that container's own tables. */
export function layersFor(layers: readonly Layer[], container: string | undefined): Layer[] {
  const variants = layers.flatMap((layer) =>
    Object.entries(layer.settings.containers ?? {})
      .filter(([name]) => name === container)
      .map(([, settings]) => ({ ...layer, settings, container }))
  );
  const tops = layers.map((layer) => ({
    ...layer,
    settings: { ...layer.settings, containers: undefined },
  }));
  return [...tops, ...variants];
}
