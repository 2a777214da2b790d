/** LFS keeps its files beside git's objects, each named by its hash. */

import { describeError } from "../../../lib/errors.ts";
import { lstat } from "../../../lib/files.ts";
import { sha256 } from "../../../lib/hash.ts";
import { join } from "node:path";
import type { HostRepository } from "./host.ts";
import type { Pair } from "./pair.ts";
import type { Side } from "./side.ts";

/** Where they cannot be borrowed, the sandbox gets the newest up to this much. */
const MAX_SENT_BYTES = 1024 ** 3;

const pathOf = (hash: string): string =>
  `lfs/objects/${hash.slice(0, 2)}/${hash.slice(2, 4)}/${hash}`;

async function listed(side: Side): Promise<Set<string>> {
  const { stdout } = await side.run(
    '[ ! -d "$COMMON/lfs/objects" ] || find "$COMMON/lfs/objects" -type f',
  );
  return new Set(stdout.match(/\b[\da-f]{64}$/gm));
}

/** Says whether it was what its name says. */
async function copy(from: Side, to: Side, hash: string, maxBytes: number): Promise<boolean> {
  const { bytes } = await from.run('cat "$COMMON/$1"', [pathOf(hash)], "", maxBytes);
  if (await sha256(bytes as Uint8Array<ArrayBuffer>) !== hash) return false;
  const script = 'file=$COMMON/$1; mkdir -p "${file%/*}"; cat >"$file.new"; mv "$file.new" "$file"';
  await to.run(script, [pathOf(hash)], bytes);
  return true;
}

/** Gives what could not be brought to the host. */
export async function carryLfs(pair: Pair, host: HostRepository): Promise<string[]> {
  const [outside, inside] = await Promise.all([listed(host.side), listed(pair.inner)]);
  const left: string[] = [];
  for (const hash of inside.difference(outside)) {
    const reason = await copy(pair.inner, host.side, hash, pair.maxBytes)
      .then((isSound) => !isSound && "it is damaged", describeError);
    if (reason) left.push(`the LFS file ${hash.slice(0, 10)}: ${reason}`);
  }
  const newestFirst = (pair.lendsLfs ? [] : [...outside])
    .map((hash) => ({ hash, info: lstat(join(host.repository.common, pathOf(hash))) }))
    .sort((a, b) => Number(b.info?.mtime) - Number(a.info?.mtime));
  let size = 0;
  for (const { hash, info } of newestFirst) {
    if (!info?.isFile || (size += info.size) > MAX_SENT_BYTES || inside.has(hash)) continue;
    await copy(host.side, pair.inner, hash, Infinity);
  }
  return left;
}
