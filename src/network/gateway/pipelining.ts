import type { Duplex } from "node:stream";
import { Queue } from "../../../lib/time.ts";

const MAX_WAITING = 64;

/** Takes a connection's requests one at a time. A failure ends it, and so do too many sent ahead. */
export function oneAtATime(stream: Duplex): (work: () => Promise<void>) => void {
  const turns = new Queue();
  let waiting = 0;
  return (work) => {
    if (++waiting > MAX_WAITING) stream.destroy();
    turns.run(() => stream.destroyed ? undefined : work())
      .then(() => waiting--, () => stream.destroy());
  };
}
