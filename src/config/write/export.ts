/** Writes settings back out as TOML, each in its shortest form. */

import type { Layer, Sources } from "../read/layers.ts";
import { containerNames, merge, type Merged, type MergedKey } from "../resolve/merge.ts";
import type { Mount } from "../model.ts";
import type { PolicyRule, Port } from "../schema/network_rules.ts";
import { formatPolicyRule, formatPort } from "../schema/network_text.ts";
import { formatKey } from "../problems/problem.ts";
import { impliedSettings } from "../resolve/mod.ts";
import { USUAL_WORKSPACE } from "../tables/names.ts";

/** JSON's strings are TOML's too, except that TOML wants DEL escaped. */
export function tomlValue(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(tomlValue).join(", ")}]`;
  if (typeof value !== "object") return JSON.stringify(value).replaceAll("\x7f", "\\u007f");
  const fields = Object.entries(value!).filter(([, inner]) => inner !== undefined)
    .map(([key, inner]) => `${formatKey([key])} = ${tomlValue(inner)}`);
  return fields.length ? `{ ${fields.join(", ")} }` : "{}";
}

function shortest(path: readonly string[], value: unknown): unknown {
  const [section, key] = path[0] === "containers" ? path.slice(2) : path;
  const fields = value as Record<string, unknown>;
  if (section === "commands" && (key === "up" || key === "enter") && !fields.append) {
    return fields.command;
  }
  if (section === "envs" && !fields["override-on-enter"]) return fields.value;
  if (section === "mcp" && !Object.keys(fields.env as object).length) {
    return fields.image ?? fields.container ? { ...fields, env: undefined } : fields.command;
  }
  if (section === "network" && key === "ports") {
    return (value as Port[]).map((it) => `${it["host-ip"] ? "" : "*:"}${formatPort(it)}`);
  }
  if (section === "network" && (key === "allow" || key === "deny")) {
    return formatPolicyRule(value as PolicyRule);
  }
  if (section !== "mounts") return value;
  const { source, target, readonly, exclude } = value as Mount;
  if (exclude.length || /:|^\s|\s$/.test(source) || /:|\s$/.test(target)) return value;
  return `${source}:${target}${readonly ? ":ro" : ""}`;
}

function assignment({ path, isList, parts }: MergedKey, note: (layer: Layer) => string): string {
  const key = formatKey(path.slice(-1));
  const values = parts.map(({ value }) => tomlValue(shortest(path, value)));
  if (!isList) return `${key} = ${values[0]}${note(parts[0]!.layer)}`;
  const items = values.map((value, index) => `  ${value},${note(parts[index]!.layer)}\n`);
  return `${key} = [${items.length ? "\n" : ""}${items.join("")}]`;
}

export function toToml(merged: Merged, note: (layer: Layer) => string = () => ""): string {
  const tables = Map.groupBy(merged.values(), ({ path }) => formatKey(path.slice(0, -1)));
  return [...tables].sort(([a], [b]) => Number(b === "") - Number(a === ""))
    .map(([table, entries]) =>
      [...table ? [`[${table}]`] : [], ...entries.map((it) => assignment(it, note))].join("\n")
    ).join("\n\n");
}

/** One `sandbox.toml` that means what another tool's files do. */
export function importedToml(sources: Sources): string {
  const foreign = sources.layers.filter(({ dialect }) => dialect !== "sandbox");
  const merged = merge(foreign);
  const [only, ...others] = containerNames(foreign);
  const implied = {
    ...impliedSettings(sources),
    "default-container": others.length ? undefined : only,
  };
  // Our own files put the project at its own path, unless they say otherwise.
  const usual = { workspace: { path: USUAL_WORKSPACE } };
  const layers = [usual, implied].map((settings) => ({
    file: sources.format,
    own: false,
    settings,
  }));
  for (const [key, entry] of merge(layers)) {
    if (!merged.has(key)) merged.set(key, entry);
  }
  return `${toToml(merged)}\n`;
}
