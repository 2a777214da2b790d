/** The part of a config that is fixed when a container is created. A difference in it is drift. */

import { lstat } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { join } from "../../lib/path.ts";
import type { Config, Mount } from "../config/model.ts";
import { formatPort } from "../config/network_text.ts";
import { referencedVariable } from "../config/variables.ts";
import { describeImage } from "../image/identity.ts";

export type Shape = Record<string, string | undefined>;

function describeMount({ source, readonly, exclude }: Mount): string {
  // A copy has the repository's own folder mounted into it, which cannot be added later.
  const git = exclude.length && lstat(join(source, ".git")) ? ", with git" : "";
  return `${source}${readonly ? ", read-only" : ""}${
    exclude.length ? `, less ${exclude.join(" ")}` : ""
  }${git}`;
}

export async function shapeOf(config: Config): Promise<Shape> {
  const { workspace, caps, resources, network } = config;
  const shape: Shape = {
    container: config.container,
    image: await describeImage(config.image),
    user: config.user,
    caps: Array.isArray(caps)
      ? [...new Set(caps)].sort().join(", ") || undefined
      : `the engine's, less [${[...caps.drop].sort()}], with [${[...caps.add].sort()}]`,
    "workspace.mode": workspace.mode,
    "workspace.path": workspace.target,
    "workspace.source": describeMount({
      ...workspace,
      exclude: workspace.mode === "live" ? workspace.exclude : [],
    }),
    "workspace.exclude": workspace.mode === "snapshot" && workspace.exclude.join(", ") || undefined,
    "--branch": config.promotion.branch,
    tools:
      config.tools.map(({ name, instructions }) =>
        instructions ? `${name} with your instructions` : name
      ).join(", ") || undefined,
    "commands.up": config.commands.up,
    "resources.memory": resources.memory,
    "resources.cpus": resources.cpus?.toString(),
    "network.mode": network.mode,
    "network.ports": network.ports.map(formatPort).sort().join(", ") || undefined,
  };
  for (const mount of config.mounts) shape[`mount ${mount.target}`] = describeMount(mount);
  for (const [name, { value, "override-on-enter": isFresh }] of Object.entries(config.envs)) {
    if (isFresh) continue;
    // Even a literal value may be a secret, and drift is printed.
    shape[`envs.${name}`] = referencedVariable(value)
      ? value
      : `text ${(await sha256(value)).slice(0, 8)}`;
  }
  return shape;
}

function changedKeys(before: Shape, now: Shape): string[] {
  return Object.keys({ ...before, ...now }).filter((key) => before[key] !== now[key]);
}

/** A line for each change that the existing container cannot follow. */
export async function drift(
  record: { shape: Shape; engine: { name: string } },
  config: Config,
): Promise<string[]> {
  const runtime = config.runtime === "auto" ? record.engine.name : config.runtime;
  const before: Shape = { ...record.shape, runtime: record.engine.name };
  const now: Shape = { ...await shapeOf(config), runtime };
  return changedKeys(before, now)
    .map((key) => `${key}: ${before[key] ?? "(not set)"} -> ${now[key] ?? "(not set)"}`);
}
