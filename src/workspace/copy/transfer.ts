/** Carries operations from one end to the other, a few megabytes at a time. */

import { type End, type Operation, other, type Setback, type Side } from "./end.ts";
import { fileFacts, isFile, type Signature } from "./signature.ts";
import { harmless } from "../../../lib/errors.ts";

const BATCH_BYTES = 1024 * 1024;
const BATCH_FILES = 1000;

/** A setback says on which side it was met. */
export type TransferResult = Setback & { side: Side } | { result: "done"; now?: Signature };

function* batches(operations: Iterable<Operation>): Generator<Operation[]> {
  let [batch, size] = [[] as Operation[], 0];
  for (const operation of operations) {
    const { wanted, twin, kept = 0 } = operation;
    const total = isFile(wanted) && !twin ? fileFacts(wanted!).size : undefined;
    for (let offset = kept; offset === kept || offset < (total ?? 0); offset += BATCH_BYTES) {
      const length = total === undefined ? undefined : Math.min(total - offset, BATCH_BYTES);
      batch.push({ ...operation, offset, length });
      if ((size += length ?? 0) < BATCH_BYTES && batch.length < BATCH_FILES) continue;
      yield batch;
      [batch, size] = [[], 0];
    }
  }
  if (batch.length) yield batch;
}

/**
 * `screen` gives those of a batch that may go ahead. `onEnd` hears how each of them has ended, with
 * its content if that came in one piece.
 */
export async function transfer(
  ends: Record<Side, End>,
  source: Side,
  operations: Iterable<Operation>,
  screen: (batch: Operation[]) => Promise<Operation[]>,
  onEnd: (operation: Operation, ending: TransferResult, content?: Uint8Array) => void,
): Promise<void> {
  const [from, to, ended] = [ends[source], ends[other(source)], new Set<string>()];
  const fail = (operation: Operation, setback: Setback, side: Side) => {
    if (!ended.has(operation.path)) onEnd(operation, { ...setback, side });
    ended.add(operation.path);
  };
  const write = async (ready: Operation[], bytes: Uint8Array) => {
    let at = 0;
    for (const [index, written] of (await to.write(ready, bytes)).entries()) {
      const operation = ready[index]!;
      const own = bytes.subarray(at, at += operation.length ?? 0);
      const isWhole = operation.offset === 0 && own.length < BATCH_BYTES && operation.length;
      if (written.result === "done") onEnd(operation, written, isWhole ? own : undefined);
      else if (written.result !== "more") fail(operation, written, other(source));
    }
  };
  // One batch is read while the one before it is written.
  let writing: Promise<void> | undefined;
  try {
    for (const all of batches(operations)) {
      const asked = all.filter(({ path }) => !ended.has(path));
      const batch = await screen(asked);
      new Set(asked).difference(new Set(batch)).forEach(({ path }) => ended.add(path));
      const files = batch.filter(({ length }) => length !== undefined);
      const { setbacks, bytes } = await from.read(files.map(({ path, wanted, offset, length }) => (
        { path, signature: wanted!, offset: offset!, length: length! }
      )));
      const unread = new Set(files.filter((_, index) => setbacks[index]));
      files.forEach((file, index) => setbacks[index] && fail(file, setbacks[index], source));
      await writing;
      writing = write(batch.filter((it) => !unread.has(it)), bytes);
      writing.catch(harmless("it is awaited after the next read"));
    }
  } finally {
    await writing;
  }
}
