/** The few ports that the engine publishes. The gateway forwards all others. */

import type { Config } from "../model.ts";
import type { Port } from "../schema/network_rules.ts";

/** A plain user cannot bind these, but a root daemon can. So the engine publishes them, from the start. */
export function enginePorts({ network: { mode, ports }, runtime }: Config): Port[] {
  return mode === "default" && runtime !== "kubernetes" && Deno.uid() !== 0
    ? ports.filter((it) => it["host-port"] < 1024)
    : [];
}

/** Those that the container was created with.  */
export function publishedPorts({ shape }: { shape: Record<string, string | undefined> }): string[] {
  return shape["network.mode"] === "default" && shape["network.ports"]?.split(", ") || [];
}
