/** Many streams over one pipe, each with its own flow control, so that one that stalls holds up no other. */

import {
  type ClientHttp2Session,
  connect,
  constants,
  createServer,
  type Http2Stream,
} from "node:http2";
import { fromDuplex, toDuplex } from "../../../lib/duplex.ts";
import type { Stream } from "../../../lib/sockets.ts";
import { harmless } from "../../../lib/errors.ts";

/** The most that a stalled stream holds on the host, and in the companion. */
const STREAM_WINDOW = 256 * 1024;
const DOWNLOAD_WINDOW = 4 * 1024 * 1024;
const SESSION_WINDOW = 16 * 1024 * 1024;
const OPTIONS = { maxSessionMemory: 1024 };
const SETTINGS = { initialWindowSize: STREAM_WINDOW, maxFrameSize: STREAM_WINDOW };

function adapt(stream: Http2Stream): Stream {
  return fromDuplex(stream, () => {
    if (stream.writableEnded && stream.readableEnded) return;
    // What was written still arrives. A stream that is cut off in both directions is cancelled.
    stream.close(stream.writableEnded ? constants.NGHTTP2_NO_ERROR : constants.NGHTTP2_CANCEL);
    stream.once("finish", () => stream.destroy());
  });
}

export function connectOver(pipe: Stream): () => Promise<Stream> {
  const session: ClientHttp2Session = connect("http://gateway", {
    ...OPTIONS,
    settings: { ...SETTINGS, initialWindowSize: DOWNLOAD_WINDOW },
    // By itself the session would wait, half open, for its streams to end.
    createConnection: () => toDuplex(pipe).once("end", () => session.destroy()),
  });
  session.on("error", harmless("each of its streams fails too")).once(
    "connect",
    () => session.setLocalWindowSize(SESSION_WINDOW),
  );
  return () => Promise.resolve(adapt(session.request({ ":method": "POST", ":path": "/" })));
}

/** Returns when the pipe has ended, or has carried something that is not HTTP/2. */
export function serveOver(
  pipe: Stream,
  maxConcurrentStreams: number,
  accept: (stream: Stream) => void,
): Promise<void> {
  const server = createServer({
    ...OPTIONS,
    settings: { ...SETTINGS, maxConcurrentStreams },
    // A client that opens and drops connections at speed is at work, not attacking.
    streamResetBurst: 1e9,
    streamResetRate: 1e9,
  });
  server.on("stream", (stream) => {
    const adapted = adapt(stream);
    if (!stream.closed) stream.respond({ ":status": 200 });
    accept(adapted);
  });
  return new Promise((resolve) => {
    server.on("session", (session) => {
      session.on("error", harmless("it closes next")).on("close", resolve).setLocalWindowSize(
        SESSION_WINDOW,
      );
    });
    server.emit("connection", toDuplex(pipe).on("close", resolve));
  });
}
