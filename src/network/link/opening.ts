import { parseRange, type Range } from "../../../lib/address.ts";
import type { Opening } from "./protocol.ts";

/** Nothing unless it is well formed. The companion is next to the agent, so it is not believed. */
export function checkOpening(head: Record<string, unknown>): Opening<Range> | undefined {
  const { kind, address, port, sourcePort, index, id } = head;
  const isPort = (it: unknown): it is number => typeof it === "number" && (it & 0xffff) === it;
  const range = typeof address === "string" ? parseRange(address) : undefined;
  if (kind === "connection" && range && !range.text.includes("/")) {
    return isPort(port) && isPort(sourcePort)
      ? { kind, address: range, port, sourcePort }
      : undefined;
  }
  if (kind === "query" && isPort(sourcePort)) return { kind, sourcePort };
  if (kind === "broker" && isPort(index)) return { kind, index };
  if (kind === "git" || kind === "gh") return { kind };
  return kind === "delivery" && typeof id === "string" ? { kind, id } : undefined;
}
