/**
 * TLS over any stream. Deno speaks it only over TCP, so another stream is joined to a connection on
 * loopback. Its `node:tls` takes any stream, but there it can stall, and holds back no writer.
 */

import type { Certified } from "./certificate.ts";
import { harmless } from "./errors.ts";
import { closeQuietly, deadline, join, pump, send, type Stream } from "./sockets.ts";

const LOOPBACK = { hostname: "127.0.0.1", port: 0 };
const HANDSHAKE_MS = 60_000;

/** Both ends of one connection. Any user of this machine could connect too, and is turned away. */
async function pairOn<Conn extends Deno.Conn<Deno.NetAddr>>(
  listener: Deno.Listener<Conn, Deno.NetAddr>,
): Promise<[near: Deno.TcpConn, far: Conn]> {
  using _ = listener;
  const near = await Deno.connect({ ...LOOPBACK, port: listener.addr.port });
  near.setNoDelay(true);
  while (true) {
    const far = await listener.accept();
    const { hostname, port } = far.remoteAddr;
    if (hostname === near.localAddr.hostname && port === near.localAddr.port) return [near, far];
    far.close();
  }
}

async function agreed(connection: Deno.TlsConn): Promise<Deno.TlsConn> {
  using _ = deadline(connection, HANDSHAKE_MS);
  await connection.handshake().catch((error) => (closeQuietly(connection), Promise.reject(error)));
  return connection;
}

/**
 * As a server of HTTP/1.1. `head` is what has been read from the client already. Returns once `use`
 * has closed the connection and the client has had all of it, and says whether the two agreed.
 */
export async function acceptTls(
  client: Stream,
  head: Uint8Array,
  certified: Certified,
  use: (secured: Stream) => Promise<void>,
): Promise<boolean> {
  const [near, far] = await pairOn(
    Deno.listenTls({ ...LOOPBACK, ...certified, alpnProtocols: ["http/1.1"] }),
  );
  const sending = send(near, head).then(() => pump(client, near));
  sending.catch(() => closeQuietly(near));
  const answering = pump(near, client).catch(() => closeQuietly(near));
  const secured = await agreed(far).catch(harmless("the caller is told"));
  if (secured) await use(secured).finally(() => closeQuietly(secured));
  await answering;
  closeQuietly(near);
  return !!secured;
}

/** As a client. It returns once the server's certificate has been verified. */
export async function connectTls(server: Stream, hostname: string): Promise<Deno.TlsConn> {
  if (!("setKeepAlive" in server)) {
    const [near, far] = await pairOn(Deno.listen(LOOPBACK));
    join(server, far);
    server = near;
  }
  return await agreed(await Deno.startTls(server as Deno.TcpConn, { hostname }));
}
