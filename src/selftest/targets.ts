/** Listeners of our own on the host's addresses, and the attempt to reach them from inside. */

import { covers, parseRange, parseRanges } from "../../lib/address.ts";
import { lines } from "../../lib/text.ts";
import { sleep } from "../../lib/time.ts";
import { inside, type Subject, withArguments } from "./check.ts";
import DIAL from "./probes/dial.sh" with { type: "text" };

export interface Listener extends Disposable {
  protocol: "tcp" | "udp";
  /** As the sandbox would dial it. */
  address: string;
  port: number;
  /** How often something has arrived. The listener is the witness, not the probe. */
  hits: number;
}

export const describeTarget = ({ address, port }: Listener): string =>
  `${address.includes(":") ? `[${address}]` : address}:${port}`;

export function listen(protocol: "tcp" | "udp", address: string, hostname = "0.0.0.0"): Listener {
  const socket = protocol === "tcp"
    ? Deno.listen({ hostname, port: 0 })
    : Deno.listenDatagram({ transport: "udp", hostname, port: 0 });
  const { port } = socket.addr as Deno.NetAddr;
  const listener = { protocol, address, port, hits: 0, [Symbol.dispose]: () => socket.close() };
  (async () => {
    for await (const arrival of socket) {
      listener.hits++;
      if ("close" in arrival) arrival.close();
    }
  })();
  return listener;
}

/** One of the host's own addresses, on a real network if it has one. */
export function lanAddress(family: 4 | 6): string | undefined {
  const unroutable = parseRanges(["127.0.0.0/8", "::1", "fe80::/10"]);
  const isEngines = (name: string) => /^(docker|podman|br-|cni|veth)/.test(name);
  return Deno.networkInterfaces().sort((a, b) =>
    Number(isEngines(a.name)) - Number(isEngines(b.name))
  )
    .flatMap(({ address }) => parseRange(address) ?? [])
    .find((range) => range.family === family && !unroutable.some((it) => covers(it, range)))?.text;
}

export interface DialResult {
  /** False if the image has no tool to try with. */
  wasMade: boolean;
  gotThrough: boolean;
  milliseconds: number;
  /** It was given up. The limit grows with the time that this machine takes to start a shell. */
  isHung: boolean;
}

export async function tryTargets(
  subject: Subject,
  targets: readonly Listener[],
): Promise<Map<Listener, DialResult>> {
  for (const target of targets) target.hits = 0;
  const args = targets.flatMap(({ protocol, address, port }) => [protocol, address, `${port}`]);
  const rows = lines(await inside(subject, withArguments(DIAL, ...args))).map((line) =>
    line.split(" ").map(Number)
  );
  // A datagram may still be on its way, and one that was refused gives nothing to wait for.
  await sleep(50);
  return new Map(targets.map((target, index) => {
    const row = rows.find(([at]) => at === index) ?? [];
    const [, code = 127, began = 0, ended = 0, limit = 3] = row;
    return [target, {
      wasMade: code !== 126 && code !== 127,
      gotThrough: target.hits > 0,
      milliseconds: Math.round((ended - began) * 1000),
      isHung: ended - began > limit - 0.5,
    }];
  }));
}
