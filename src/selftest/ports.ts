/** Checks that a forwarded port is not offered to the LAN. For throwaways only. */

import { type Check, fail, pass, skip } from "./check.ts";
import { lanAddress } from "./targets.ts";

function freePorts(): [number, number] {
  using first = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using second = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return [first.addr.port, second.addr.port];
}

/** The gateway takes a connection whether or not a server listens inside. */
function answers(hostname: string, port: number): Promise<boolean> {
  return Deno.connect({ hostname, port, signal: AbortSignal.timeout(3000) })
    .then((connection) => (connection.close(), true), () => false);
}

export const PORTS_CHECK: Check = {
  id: "ports-loopback",
  async judge(_, subject) {
    const address = lanAddress(4);
    if (!address) return skip("this machine has no IPv4 address but loopback");
    const [plain, named] = freePorts();
    await subject.reconfigure!(`network.ports = ["${plain}:8000", "${address}:${named}:8000"]`);
    try {
      if (await answers(address, plain)) {
        return fail(`a port with no address is open on ${address}`);
      }
      if (!await answers("127.0.0.1", plain)) {
        return fail("a port with no address is not forwarded");
      }
      return await answers(address, named)
        ? pass(`a port with no address is on loopback alone; one that names ${address} is there`)
        : skip(`${address} cannot be reached even when a port names it`);
    } finally {
      await subject.reconfigure!("");
    }
  },
};
