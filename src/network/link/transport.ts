/**
 * How the link's streams travel. It needs only the companion's standard input and output, where
 * HTTP/2 carries them. If the two ends can share a Unix socket, each is a connection to that
 * instead, which is several times as fast. This is the only place that knows.
 */

import { closeQuietly, serve, type Stream } from "../../../lib/sockets.ts";
import { sleep } from "../../../lib/time.ts";
import { MAX_CONNECTIONS } from "./protocol.ts";
import { harmless } from "../../../lib/errors.ts";

/** The companion's own limits come first. This one holds should it be subverted. */
const MAX_STREAMS = 2 * MAX_CONNECTIONS;

export interface CompanionEnd {
  control: Stream;
  open(): Promise<Stream>;
}

/** A full queue on a Unix socket refuses at once, where TCP would wait. */
async function dial(path: string, tries = 200): Promise<Stream> {
  try {
    return await Deno.connect({ transport: "unix", path });
  } catch (error) {
    if (!tries || !/os error 11\b/.test(`${error}`)) throw error;
    await sleep(10);
    return dial(path, tries - 1);
  }
}

export async function companionEnd(pipe: Stream, socket?: string): Promise<CompanionEnd> {
  if (socket) return { control: pipe, open: () => dial(socket) };
  const open = (await import("./http2.ts")).connectOver(pipe);
  return { control: await open(), open };
}

/** Gives the control stream. Each other stream is closed when `accept` is done with it. */
export async function gatewayEnd(
  pipe: Stream,
  socket: string | undefined,
  accept: (stream: Stream) => Promise<void>,
): Promise<Stream> {
  if (socket) {
    serve(Deno.listen({ transport: "unix", path: socket }), MAX_STREAMS, accept);
    return pipe;
  }
  const { promise, resolve, reject } = Promise.withResolvers<Stream>();
  let hasControl = false;
  (await import("./http2.ts")).serveOver(pipe, MAX_STREAMS, (stream) => {
    if (hasControl) {
      accept(stream).catch(harmless("a stream that breaks is closed, and the others go on"))
        .finally(() => closeQuietly(stream));
    } else resolve(stream);
    hasControl = true;
  }).then(() => reject(new Error("the link has ended")));
  return promise;
}
