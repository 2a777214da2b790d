/** Which engine a sandbox goes to, and which engines there are. */

import type { Config } from "../../config/model.ts";
import type { Host } from "../../host/user.ts";
import { probeCluster } from "../cluster/probe.ts";
import { usedClusters } from "../cluster/state.ts";
import type { EngineFacts } from "../facts.ts";
import { ENGINE_NAMES, findContainerEngine } from "../probe.ts";

export type Choice = Pick<Config, "runtime" | "kubernetes"> & Partial<Pick<Config, "isolation">>;

/** `known` is that of the sandbox that exists. `auto` never gives a cluster. */
export function detectEngine(
  host: Host,
  { runtime, kubernetes }: Choice,
  known?: EngineFacts,
): Promise<EngineFacts> {
  return runtime === "kubernetes"
    ? probeCluster(host, kubernetes, known)
    : findContainerEngine(host, runtime, known?.cluster ? undefined : known);
}

/** Whether `engine` is the one that a sandbox was created with. An old record tells only the name. */
export function isEngineOf(engine: EngineFacts, { name, endpoint }: EngineFacts): boolean {
  return engine.name === name &&
    (!endpoint || JSON.stringify(endpoint) === JSON.stringify(engine.endpoint));
}

/** Each engine that answers: those that this terminal leads to, and then any others among `known`. */
export async function allEngines(
  host: Host,
  known: readonly EngineFacts[] = [],
): Promise<EngineFacts[]> {
  const answering = async (asked: Promise<EngineFacts>[]) =>
    (await Promise.allSettled(asked)).flatMap((it) => it.status === "fulfilled" ? [it.value] : []);
  const ambient = await answering(ENGINE_NAMES.map((name) => findContainerEngine(host, name)));
  const all = [...known, ...usedClusters(host)];
  const others = all.filter((it, index) =>
    it.endpoint && ![...ambient, ...all.slice(0, index)].some((other) => isEngineOf(other, it))
  );
  const again = (it: EngineFacts) => detectEngine(host, { runtime: it.name, kubernetes: {} }, it);
  return [...ambient, ...await answering(others.map(again))];
}
