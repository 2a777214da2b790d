/** Whether the services that the record has are as the config wants them. */

import { sha256 } from "../../../lib/hash.ts";
import { isAlive } from "../../../lib/process.ts";
import type { Config, Service } from "../../config/model.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";

/** On every container that has joined a sandbox's network, with that sandbox's id. */
export const SERVICE_LABEL = "sandbox.service-of";

export function namesOf({ services, network }: Config): string {
  return [...new Set([...Object.keys(services), ...network.aliases])].sort().join(" ");
}

export const hashOf = (service: Service): Promise<string> => sha256(JSON.stringify(service));

export async function servicesHold({ record, engine }: Sandbox, config: Config): Promise<boolean> {
  const { services: { names = "", pids = {} } = {}, access } = record.running!;
  const [wanted, made] = [Object.entries(config.services), record.services ?? {}];
  if (names !== namesOf(config) || wanted.length !== Object.keys(made).length) return false;
  for (const [name, service] of wanted) {
    if (!Object.hasOwn(pids, name) || made[name]?.hash !== await hashOf(service)) return false;
  }
  if (access.isLocal) return Object.values(pids).every(isAlive);
  const found = await engine.containers(Object.values(made).map(({ container }) => container));
  return found.filter(({ isRunning }) => isRunning).length === wanted.length;
}
