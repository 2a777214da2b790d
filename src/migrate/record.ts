/** Version 1 of `record.json` had every feature's keys side by side. */

import { publishedPorts } from "../config/resolve/engine_ports.ts";
import { RECORD_FORMAT, type SandboxRecord, TEXT_BY_NAME, TEXTS } from "../sandbox/record.ts";
import { slice } from "../sandbox/slice.ts";
import * as v from "valibot";

/** With no anchor, this is all that leads from a project that has moved to its sandbox. */
export const PROJECT_INODE = slice("projectInode", "container", v.optional(v.number()));

/** The keys that the migration reads. Those that it only carries over are checked in their new place. */
function firstVersion() {
  const [text, maybe] = [v.string(), v.optional];
  return v.looseObject({
    version: v.literal(1),
    project: text,
    anchor: maybe(text),
    lastBasis: maybe(text),
    shape: v.record(text, maybe(text)),
    workspace: v.looseObject({
      source: text,
      target: text,
      volume: maybe(text),
      isFilled: maybe(v.boolean()),
    }),
    running: maybe(v.looseObject({
      main: v.looseObject({ id: text, pid: v.number() }),
      access: v.looseObject({ isLocal: v.boolean() }),
      basis: text,
    })),
    agents: maybe(v.record(text, v.looseObject({}))),
    kit: maybe(v.looseObject({ folder: text })),
    toolVolumes: maybe(TEXTS),
    homeVolume: maybe(text),
    volumes: maybe(TEXT_BY_NAME),
    account: v.looseObject({ home: text }),
  });
}

export type OldRecord = v.InferOutput<ReturnType<typeof firstVersion>>;

export const isOldRecord = (stored: unknown): stored is OldRecord => v.is(firstVersion(), stored);

function pick(old: Record<string, unknown>, keys: string): Record<string, unknown> {
  return Object.fromEntries(keys.split(" ").filter((key) => key in old).map((it) => [it, old[it]]));
}

/** The first release gave each agent CLI a volume, named after it. These are by their places. */
export function toolVolumes({ toolVolumes = [], account }: OldRecord): Record<string, string> {
  return Object.fromEntries(
    toolVolumes.map((it) => [`${account.home}/.${it.split("-").at(-1)}`, it]),
  );
}

/** Only a change of config may show as one, so the first release's words become today's. */
function todaysShape({ shape: { tools, ...shape }, workspace }: OldRecord): SandboxRecord["shape"] {
  for (const key in shape) shape[key] = shape[key]?.replace(/(, less .*), with git$/s, "$1");
  if (tools && shape.image?.startsWith("a recipe on ")) {
    shape.image = shape.image.replace(/(, | with )(claude, codex|claude|codex)$/, "");
  }
  if (workspace.target === workspace.source) shape["workspace.path"] = "host";
  // It had the engine publish every port, and now those are only the ones that need root.
  const needsRoot = (port: string) => Number(port.split(":").at(-2)) < 1024 && Deno.uid() !== 0;
  const ports = publishedPorts({ shape }).filter(needsRoot).join(", ") || undefined;
  const showsUser = shape["workspace.mode"] === "live" && shape.user !== "phantom";
  return { toolchains: showsUser ? "all" : "none", ...shape, "network.ports": ports };
}

function projectInode({ running, lastBasis }: OldRecord): number | undefined {
  const inode = /"folders":\[(\d+)/.exec(running?.basis ?? lastBasis ?? "")?.[1];
  return inode ? Number(inode) : undefined;
}

function slicesOf(old: OldRecord, id: string): SandboxRecord["slices"] {
  const { workspace: { volume, isFilled = false }, agents = {} } = old;
  const eachAgent = (part: (agent: Record<string, unknown>) => unknown) =>
    Object.fromEntries(Object.entries(agents).map(([name, it]) => [name, part(it)]));
  return {
    sandbox: {
      ...pick(old, "gitVolumes serviceVolumes liveRules livePorts histories hasGh"),
      home: {
        volume: old.homeVolume ?? `ws-${id}-home`,
        since: old.homeSince,
        temporary: old.temporaryVolumes ?? {},
      },
      snapshot: volume && { volume, isFilled },
      // The old container holds on to the agent CLIs' volumes, so they stay until `down`.
      volumes: { ...toolVolumes(old), ...old.volumes },
      agentFiles: eachAgent((it) => pick(it, "copies settings")),
    },
    container: {
      ...pick(old, "mirrors toolchains services uplink gitRemote"),
      agents: eachAgent((it) => ({ setup: "", isSetUp: false, ...pick(it, "isSetUp leftOut") })),
      routesRemotes: !!old.gitRemote,
      projectInode: projectInode(old),
    },
    // For `status`, until it stops.
    run: {
      runningServices: old.running?.services,
      network: old.running?.network && { plan: old.running.network },
    },
  };
}

/** As a sandbox that has stopped, and whose container must be made anew. Nothing if it is damaged. */
export function todaysRecord(old: OldRecord, id: string): SandboxRecord | undefined {
  const { volume: _, isFilled: __, ...workspace } = old.workspace;
  const record = {
    ...pick(old, "project name ownerPid createdAt stage configFiles envFile flags promotion"),
    ...pick(old, "engine runsc account image containers askedBinds binds fixedEnv"),
    anchor: old.anchor ?? old.project,
    unusable: "an earlier release of sandbox made its container",
    workspace,
    shape: todaysShape(old),
    slices: slicesOf(old, id),
  };
  return v.is(RECORD_FORMAT.shape!, record) ? record : undefined;
}
