/** The part of a config that is fixed when a container is created. A difference in it is drift. */

import { sha256 } from "../../../lib/hash.ts";
import type { Config, Mount } from "../../config/model.ts";
import { TOOLCHAIN_NAMES, USUAL_WORKSPACE } from "../../config/tables/names.ts";
import { formatPort } from "../../config/schema/network_text.ts";
import { referencedVariable } from "../../config/schema/variables.ts";
import { describeImage } from "../../image/identity.ts";
import { enginePorts } from "../../config/resolve/engine_ports.ts";
import type { Running } from "../../sandbox/record.ts";
import { isWithin, stat } from "../../../lib/files.ts";

export type Shape = Record<string, string | undefined>;

function describeMount({ source, readonly, exclude }: Mount): string {
  return `${source}${readonly ? ", read-only" : ""}${
    exclude.length ? `, less ${exclude.join(" ")}` : ""
  }`;
}

export async function shapeOf(config: Config): Promise<Shape> {
  const { workspace, caps, resources, network, image, toolchains, account } = config;
  const shape: Shape = {
    container: config.container,
    // An agent CLI is brought into a container that runs.
    image: await describeImage(image.kind === "recipe" ? { ...image, tools: [] } : image),
    isolation: config.isolation === "gvisor" ? "gvisor" : undefined,
    docker: config.docker ? "true" : undefined,
    user: config.user,
    account: account && `${account.name} in ${account.home}, groups [${account.groups}]`,
    volumes: [...config.volumes].sort().join(", ") || undefined,
    caps: Array.isArray(caps)
      ? [...new Set(caps)].sort().join(", ") || undefined
      : `the engine's, less [${[...caps.drop].sort()}], with [${[...caps.add].sort()}]`,
    "workspace.mode": workspace.mode,
    "workspace.path": workspace.target === workspace.source ? "host" : workspace.target,
    "workspace.source": describeMount({
      ...workspace,
      exclude: workspace.mode === "live" ? workspace.exclude : [],
    }),
    "workspace.exclude": workspace.mode === "snapshot" && workspace.exclude.join(", ") || undefined,
    "--branch": config.promotion.branch,
    toolchains: toolchains.length === TOOLCHAIN_NAMES.length
      ? "all"
      : toolchains.join(", ") || "none",
    "commands.root": config.commands.root,
    "commands.up": config.commands.up,
    "resources.memory": resources.memory,
    "resources.cpus": resources.cpus?.toString(),
    "resources.shm": resources.shm,
    "network.mode": network.mode,
    "network.ports": enginePorts(config).map(formatPort).sort().join(", ") || undefined,
  };
  if (config.runtime === "kubernetes") {
    const selector = Object.entries(config.kubernetes["node-selector"] ?? {}).map((it) =>
      it.join("=")
    );
    shape["kubernetes.node-selector"] = selector.sort().join(", ") || undefined;
  }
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

export interface ShapeChange {
  key: string;
  before?: string;
  now?: string;
}

/** As a sandbox's record has it. */
interface Created {
  shape: Shape;
  unusable?: string;
  engine: { name: string; remote?: boolean; cluster?: { context: string; namespace: string } };
}

/** A container that is made anew in any case takes the project to its own path, which is no change. */
function atRecordedPath({ shape, unusable }: Created, config: Config): Config {
  const [before, { source, target }] = [shape["workspace.path"], config.workspace];
  if (!unusable || source !== target || before !== USUAL_WORKSPACE) return config;
  const back = (path: string) => isWithin(path, target) ? before + path.slice(target.length) : path;
  return {
    ...config,
    workspace: { ...config.workspace, target: before },
    mounts: config.mounts.map((it) => ({ ...it, target: back(it.target) })),
    volumes: config.volumes.map(back),
  };
}

/** Each change that the existing container cannot follow. */
export async function changesOf(record: Created, config: Config): Promise<ShapeChange[]> {
  const { cluster } = record.engine;
  const runtime = config.runtime === "auto" && !cluster ? record.engine.name : config.runtime;
  const before: Shape = { ...record.shape, runtime: record.engine.name };
  const now: Shape = { ...await shapeOf(atRecordedPath(record, config)), runtime };
  // Where the config names no place, the sandbox stays in the one that it has.
  for (const key of cluster && runtime === "kubernetes" ? ["context", "namespace"] as const : []) {
    before[`kubernetes.${key}`] = cluster![key];
    now[`kubernetes.${key}`] = config.kubernetes[key] ?? cluster![key];
  }
  // Only the host image has any.
  if (before.image !== "host" || record.engine.remote) now.toolchains = before.toolchains;
  return Object.keys({ ...before, ...now }).filter((key) => before[key] !== now[key])
    .map((key) => ({ key, before: before[key], now: now[key] }));
}

export function describeChange({ key, before, now }: ShapeChange): string {
  const shown = (value = "(not set)") => value.replace(/\n.*/s, " …");
  return `${key}: ${shown(before)} -> ${shown(now)}`;
}

export async function drift(record: Created, config: Config): Promise<string[]> {
  return (await changesOf(record, config)).map(describeChange);
}

/** These change when a mounted folder has been replaced. */
export function inodesOf({ workspace, mounts }: Config): Running["inodes"] {
  return [workspace, ...mounts].map(({ source }) => stat(source)).map((it) =>
    it?.isDirectory ? it.ino : null
  );
}
