/** Nobody is left to wonder: after two seconds of silence, a line says what we are waiting for. */

import { lastShownAt, progress } from "./report.ts";

const SILENCE_MS = 2000;
/** Waits with less than this between them are one wait to the person who watches. */
const GAP_MS = 300;

interface Wait {
  what: string;
  /** It names only a program, so any other wait has more to say. */
  isVague: boolean;
}

const waits = new Set<Wait>();
const told = new Set<string>();
let [isOn, isTicking, busySince, endedAt] = [false, false, 0, -Infinity];

/** Off at first, since a background process has nobody to tell; and off during a question. */
export function showWaits(on: boolean): void {
  [isOn, busySince] = [on, performance.now()];
  if (isOn && !isTicking) tick();
}

function tick(): void {
  const silentMs = performance.now() - Math.max(busySince, lastShownAt());
  const wait = [...waits].findLast(({ isVague }) => !isVague) ?? [...waits].at(-1);
  if (isOn && wait && silentMs >= SILENCE_MS && !told.has(wait.what)) {
    told.add(wait.what);
    progress(`Waiting for ${wait.what}...`);
  }
  isTicking = waits.size > 0;
  // This timer keeps no process alive, and does not load Node's, which takes 15 ms.
  if (isTicking) AbortSignal.timeout(100).addEventListener("abort", tick);
}

export async function waitingFor<T>(what: string, work: Promise<T>, isVague = false): Promise<T> {
  const wait = { what, isVague };
  if (!waits.size && performance.now() - endedAt > GAP_MS) {
    busySince = performance.now();
    told.clear();
  }
  waits.add(wait);
  if (isOn && !isTicking) tick();
  try {
    return await work;
  } finally {
    waits.delete(wait);
    endedAt = performance.now();
  }
}
