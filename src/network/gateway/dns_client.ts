/** Asks a DNS server for any type of record. The system's own resolver gives addresses only. */

import { decodeReply, encodeQuery, type Question, type Reply } from "../../../lib/dns.ts";
import { closeQuietly, deadline, framed, readFrame, send } from "../../../lib/sockets.ts";
import { harmless } from "../../../lib/errors.ts";

export interface NameServer {
  ipAddr: string;
  port: number;
}

const TIMEOUT_MS = 3000;

async function askOne({ ipAddr: hostname, port }: NameServer, question: Question): Promise<Reply> {
  const id = crypto.getRandomValues(new Uint16Array(1))[0]!;
  const query = encodeQuery(id, question);
  const any = hostname.includes(":") ? "::" : "0.0.0.0";
  const socket = Deno.listenDatagram({ transport: "udp", hostname: any, port: 0 });
  let stream: Deno.Conn | undefined;
  let reply: Reply | undefined;
  try {
    using _ = deadline(socket, TIMEOUT_MS);
    await socket.send(query, { transport: "udp", hostname, port });
    while (!reply) {
      const [bytes, from] = await socket.receive(new Uint8Array(4096));
      if ((from as Deno.NetAddr).hostname === hostname) reply = decodeReply(bytes, id, question);
    }
    if (!reply.isTruncated) return reply;
    stream = await Deno.connect({ hostname, port, signal: AbortSignal.timeout(TIMEOUT_MS) });
    using __ = deadline(stream, TIMEOUT_MS);
    await send(stream, framed(query));
    reply = decodeReply(await readFrame(stream, 65535) ?? new Uint8Array(), id, question);
    if (!reply) throw new Error("the server's answer cannot be read");
    return reply;
  } finally {
    closeQuietly(socket, stream);
  }
}

/** Each server in turn. Nothing if none answers. */
export async function askServers(
  servers: readonly NameServer[],
  question: Question,
): Promise<Reply | undefined> {
  for (const server of servers) {
    const reply = await askOne(server, question).catch(harmless("the next server is asked"));
    if (reply) return reply;
  }
}
