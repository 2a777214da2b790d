/** Downloads one file into a folder of its own, going on from whatever is there. */

import { createHash } from "node:crypto";
import { describeError, Failure } from "../../../lib/errors.ts";
import { readText, remove, stat, writeAtomic } from "../../../lib/files.ts";
import { progress, writeAll } from "../../../lib/report.ts";
import { type Offer, request } from "./request.ts";

const SILENCE_MS = 60_000;
const REPORT_MS = 5_000;

const sizeOf = (path: string): number => stat(path)?.size ?? 0;

function share(done: number, size: number): string {
  return `${Math.floor(100 * done / (size || 1))}% of ${(size / 2 ** 20).toFixed(1)} MiB`;
}

/** Gives an offer that can be written at its `start` without mixing two versions of the file. */
async function negotiate(url: URL, work: string, signal: AbortSignal): Promise<Offer> {
  const version = readText(`${work}/version`);
  // One byte back, so that there is something to ask for even when all has come.
  const from = version ? Math.max(0, sizeOf(`${work}/data`) - 1) : 0;
  let offer = await request(url, from, signal);
  if (offer.start > 0 && offer.start <= from && offer.version === version) return offer;
  if (offer.start > 0) {
    await offer.body.cancel();
    offer = await request(url, 0, signal);
    if (offer.start > 0) throw new Failure(`${url.origin} sends a part when asked for the whole`);
  }
  remove(work);
  Deno.mkdirSync(work);
  writeAtomic(`${work}/version`, offer.version ?? "");
  return offer;
}

async function receive(url: URL, name: string, work: string): Promise<Offer> {
  const stop = new AbortController();
  const watch = () => setTimeout(() => stop.abort(new Error("the server went silent")), SILENCE_MS);
  let timer = watch();
  try {
    const offer = await negotiate(url, work, stop.signal);
    const { size, start } = offer;
    using file = Deno.openSync(`${work}/data`, { create: true, write: true });
    let done = file.seekSync(start, Deno.SeekMode.Start);
    let reported = performance.now();
    progress(`${start ? "Resuming" : "Downloading"} ${name}: ${share(done, size)}`);
    for await (const chunk of offer.body) {
      clearTimeout(timer);
      timer = watch();
      writeAll(file, chunk);
      done += chunk.length;
      if (done > size) break;
      if (performance.now() - reported < REPORT_MS) continue;
      reported = performance.now();
      progress(`Downloading ${name}: ${share(done, size)}`);
    }
    if (done < size) throw new Error(`the server stopped at ${share(done, size)}`);
    file.syncDataSync();
    return offer;
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
}

async function isAsOffered(path: string, { size, sha256 }: Offer): Promise<boolean> {
  if (sizeOf(path) !== size) return false;
  if (!sha256) return true;
  const hash = createHash("sha256");
  using file = Deno.openSync(path);
  const buffer = new Uint8Array(2 ** 20);
  for (let count; (count = await file.read(buffer));) hash.update(buffer.subarray(0, count));
  return hash.digest("hex") === sha256;
}

/** Gives the path, under `work`, of the whole and checked file. The caller holds a lock on `work`. */
export async function download(url: URL, name: string, work: string): Promise<string> {
  const data = `${work}/data`;
  while (true) {
    const before = sizeOf(data);
    const offer = await receive(url, name, work).catch((error) => {
      if (error instanceof Failure) throw error;
      // A broken connection is tried again for as long as each try gets further.
      if (sizeOf(data) > before) return;
      throw new Failure(
        `could not download ${name} from ${url.origin}: ${describeError(error.cause ?? error)}`,
        "Run this again to go on from where it stopped. HF_ENDPOINT can name a mirror.",
      );
    });
    if (!offer) continue;
    if (await isAsOffered(data, offer)) {
      progress(`Downloaded ${name}`);
      return data;
    }
    remove(work);
    throw new Failure(
      `the download of ${name} does not match the size or checksum that the hub gave`,
      "It has been deleted. Run this again to start afresh.",
    );
  }
}
