import { ClusterEngine } from "../cluster/mod.ts";
import { ContainerEngine } from "../container_engine.ts";
import type { Engine } from "../engine.ts";
import type { EngineFacts } from "../facts.ts";

export function openEngine(facts: EngineFacts): Engine {
  return facts.cluster ? new ClusterEngine(facts) : new ContainerEngine(facts);
}
