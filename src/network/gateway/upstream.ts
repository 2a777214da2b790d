/** Dials out. */

import type { Range } from "../../../lib/address.ts";
import { closeQuietly } from "../../../lib/sockets.ts";

const TIMEOUT_MS = 20_000;
const STAGGER_MS = 300;

export async function dialOne(hostname: string, port: number): Promise<Deno.TcpConn> {
  const control = new AbortController();
  const timer = setTimeout(() => control.abort(), TIMEOUT_MS);
  try {
    const connection = await Deno.connect({ hostname, port, signal: control.signal });
    connection.setNoDelay(true);
    return connection;
  } finally {
    clearTimeout(timer);
  }
}

/** The first address that answers. The client cannot try another itself: to it, the first did answer. */
export function dialAny(first: Range, others: () => Range[], port: number): Promise<Deno.Conn> {
  return new Promise((resolve, reject) => {
    let queue: Range[] | undefined;
    let [pending, isSettled] = [0, false];
    const tryNext = () => {
      const next = isSettled ? undefined : (queue ??= others().slice(0, 3)).shift();
      if (next) dial(next);
    };
    const dial = (address: Range) => {
      const timer = setTimeout(tryNext, STAGGER_MS);
      pending++;
      dialOne(address.text, port).then((connection) => {
        if (isSettled) closeQuietly(connection);
        isSettled = true;
        resolve(connection);
      }, (error) => {
        pending--;
        tryNext();
        if (!pending) reject(error);
      }).finally(() => clearTimeout(timer));
    };
    dial(first);
  });
}
