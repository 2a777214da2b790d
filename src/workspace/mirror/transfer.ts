/** Carries a set of changes from one end to the other, a few megabytes at a time. */

import { type End, fileFacts, isFile, type Operation, type Outcome } from "./entry.ts";

const BATCH_BYTES = 2 * 1024 * 1024;
const BATCH_FILES = 1000;

/** Removals deepest first, and then the rest from the top down. */
function* batches(operations: readonly Operation[]): Generator<Operation[]> {
  const sorted = operations.toSorted((a, b) => a.path < b.path ? -1 : 1);
  let [batch, size] = [[] as Operation[], 0];
  for (
    const operation of [
      ...sorted.filter((it) => !it.wanted).reverse(),
      ...sorted.filter((it) => it.wanted),
    ]
  ) {
    const total = isFile(operation.wanted) ? fileFacts(operation.wanted!).size : undefined;
    for (let offset = 0; offset === 0 || offset < (total ?? 0); offset += BATCH_BYTES) {
      const length = total === undefined ? undefined : Math.min(total - offset, BATCH_BYTES);
      batch.push({ ...operation, offset, length });
      if ((size += length ?? 0) < BATCH_BYTES && batch.length < BATCH_FILES) continue;
      yield batch;
      [batch, size] = [[], 0];
    }
  }
  if (batch.length) yield batch;
}

/** `isFresh` tells that the source was read so soon after a change that another could go unseen. */
export async function transfer(
  from: End,
  to: End,
  operations: readonly Operation[],
  onEnd: (operation: Operation, outcome: Outcome, isFresh: boolean) => void,
): Promise<void> {
  const [failed, fresh] = [new Set<string>(), new Set<string>()];
  const end = (operation: Operation, outcome: Outcome) => {
    if (outcome.result === "more" || failed.has(operation.path)) return;
    if (outcome.result !== "done") failed.add(operation.path);
    onEnd(operation, outcome, fresh.has(operation.path));
  };
  // One batch is read while the one before it is written.
  let writing: Promise<void> | undefined;
  for (const all of batches(operations)) {
    const batch = all.filter(({ path }) => !failed.has(path));
    const files = batch.filter(({ length }) => length !== undefined);
    const pieces = files.map(({ path, wanted, offset, length }) => ({
      path,
      signature: wanted!,
      offset: offset!,
      length: length!,
    }));
    const { states, bytes } = pieces.length
      ? await from.read(pieces)
      : { states: [], bytes: new Uint8Array() };
    const unread = new Set<Operation>();
    files.forEach((file, index) => {
      const state = states[index] ?? "stale";
      if (state === "fresh") fresh.add(file.path);
      else if (state !== "sound") unread.add(file), end(file, { result: state });
    });
    const ready = batch.filter((operation) => !unread.has(operation));
    const previous = writing;
    writing = to.write(ready, bytes).then((outcomes) =>
      ready.forEach((operation, index) => end(operation, outcomes[index]!))
    );
    writing.catch(() => {});
    await previous;
    // Lets the pipe and the watcher move, between batches that otherwise never wait.
    if (all.length >= BATCH_FILES) await new Promise((wake) => setTimeout(wake));
  }
  await writing;
}
