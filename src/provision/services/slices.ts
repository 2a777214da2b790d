/** The services that the record has, and whether they are as the config wants them. */

import { sha256 } from "../../../lib/hash.ts";
import { isAlive } from "../../../lib/process.ts";
import type { Config, Service } from "../../config/model.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { TEXT_BY_NAME, TEXTS } from "../../sandbox/record.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** It is stored before its container is made, so that no crash leaves one unknown. */
const SERVICE = v.object({
  container: v.string(),
  image: v.string(),
  volumes: TEXTS,
  /** Of its config. A value in that may be a secret. */
  hash: v.string(),
  /** The names that its /etc/hosts has. */
  names: v.string(),
  /** One that never got ready is made anew, since a variable of the host's may have been mended. */
  wasReady: v.optional(v.boolean()),
});

export type ServiceRecord = v.InferOutput<typeof SERVICE>;

/** By name. It is absent until there has been a container beside the sandbox, be it an MCP server's. */
export const SERVICES = slice("services", "container", v.optional(v.record(v.string(), SERVICE)));

/** By "SERVICE:PATH". */
export const SERVICE_VOLUMES = slice("serviceVolumes", "sandbox", v.optional(TEXT_BY_NAME, {}));

export const RUNNING_SERVICES = slice(
  "runningServices",
  "run",
  v.optional(
    v.object({
      /** The names that the sandbox's /etc/hosts has. */
      names: v.string(),
      /** By name, the process of each one that got ready. */
      pids: v.record(v.string(), v.number()),
    }),
    { names: "", pids: {} },
  ),
);

export const servicesOf = (sandbox?: Sandbox): Record<string, ServiceRecord> =>
  sandbox?.read(SERVICES) ?? {};

/** On every container that has joined a sandbox's network, with that sandbox's id. */
export const SERVICE_LABEL = "sandbox.service-of";

export function namesOf({ services, network }: Config): string {
  return [...new Set([...Object.keys(services), ...network.aliases])].sort().join(" ");
}

export const hashOf = (service: Service): Promise<string> => sha256(JSON.stringify(service));

export async function servicesHold(sandbox: Sandbox, config: Config): Promise<boolean> {
  const { engine, record } = sandbox;
  const { names, pids } = sandbox.read(RUNNING_SERVICES);
  const [wanted, made] = [Object.entries(config.services), servicesOf(sandbox)];
  if (names !== namesOf(config) || wanted.length !== Object.keys(made).length) return false;
  for (const [name, service] of wanted) {
    if (!Object.hasOwn(pids, name) || made[name]?.hash !== await hashOf(service)) return false;
  }
  if (record.running!.access.isLocal || !wanted.length) return Object.values(pids).every(isAlive);
  const found = await engine.containers(Object.values(made).map(({ container }) => container));
  return found.filter(({ isRunning }) => isRunning).length === wanted.length;
}
