/** Both ends of the supervisor's `run` request, which lends a command one of its workers. */

import { fromByteString, toByteString } from "../../lib/bytes.ts";
import { Failure, harmless } from "../../lib/errors.ts";
import type { Channel, Reply } from "../../lib/messages.ts";
import { Queue } from "../../lib/time.ts";
import type { Job, SignalName, Sink, Started } from "./job.ts";
import type { Pool } from "./pool.ts";

const PIECE_BYTES = 1024 * 1024;

export type RunRequest = Omit<Job, "input"> & { input?: string };

/** Input waits for `taken`, so that a signal or a hang-up is never stuck behind it. */
type Order = { is: "input" | "end-of-input" } | { is: "signal"; name: SignalName };

/** The reply comes last. It has the exit code, or no value if the job was not taken on. */
type News = Reply<number> & { is?: "started" | "taken" | "stdout" | "stderr" };

/** The supervisor's end. Gives the exit code. A command whose stream closes is ended. */
export async function serveRun(pool: Pool, request: RunRequest, channel: Channel): Promise<number> {
  const { argv, env, input, isBrief } = request;
  const tell = (news: News, bytes?: Uint8Array) => channel.send(news, bytes);
  const started = await pool.start(
    { argv, env, isBrief, input: input === undefined ? undefined : fromByteString(input) },
    (chunk, stream) => tell({ is: stream }, chunk),
  );
  const ifClosed = harmless("the command is ended when the channel closes");
  const obey = async () => {
    await tell({ is: "started" });
    for (let message; (message = await channel.receive<Order>());) {
      const [order, bytes] = message;
      if (order.is === "signal") started.signal(order.name).catch(harmless("it can be ended"));
      else if (order.is === "end-of-input") started.closeInput();
      else started.write(bytes).then(() => tell({ is: "taken" })).catch(ifClosed);
    }
  };
  obey().finally(started.end).catch(ifClosed);
  return started.exited;
}

/** The command's end. It closes the channel. Nothing if the supervisor has not taken the job on. */
export function requestRun(channel: Channel, job: Job, sink: Sink): Promise<Started | undefined> {
  const ifClosed = harmless("`listen` sees the channel close");
  const order = (order: Order, bytes?: Uint8Array) => channel.send(order, bytes).catch(ifClosed);
  const hangUp = () => order({ is: "signal", name: "HUP" });
  const pass = async (...output: Parameters<Sink>) => await sink(...output);
  const begun = Promise.withResolvers<Started>();
  const writes = new Queue();
  let onTaken = () => {};
  let isOver = false;

  const listen = async () => {
    using _ = channel;
    const input = job.input && toByteString(job.input);
    await channel.send({ call: "run", ...job, input }).catch(ifClosed);
    for (let message; (message = await channel.receive<News>());) {
      const [news, bytes] = message;
      if (news.is === "started") begun.resolve(started);
      else if (news.is === "taken") onTaken();
      else if (news.is) await pass(bytes, news.is).catch(hangUp);
      else if (news.error === undefined) return news.value;
      else throw new Failure(news.error, news.remedy);
    }
    throw new Failure(
      "the sandbox's supervisor ended while the command ran, and the command was ended with it",
      "The next command starts another.",
    );
  };
  const reply = listen().finally(() => (isOver = true, onTaken()));

  const started: Started = {
    exited: reply as Promise<number>,
    write: (bytes) =>
      writes.run(async () => {
        for (let at = 0; at < bytes.length && !isOver; at += PIECE_BYTES) {
          const taken = new Promise<void>((resolve) => onTaken = resolve);
          await order({ is: "input" }, bytes.subarray(at, at + PIECE_BYTES));
          await taken;
        }
      }),
    closeInput: () => void writes.run(() => order({ is: "end-of-input" })),
    signal: (name) => order({ is: "signal", name }),
    end: async () => void await Promise.allSettled([hangUp(), reply]),
  };
  return Promise.race([begun.promise, reply.then((code) => code === undefined ? code : started)]);
}
