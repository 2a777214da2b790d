/** LFS keeps its files beside git's objects, each named by its hash. */

import { createHash } from "node:crypto";
import { describeError } from "../../../../lib/errors.ts";
import { lstat } from "../../../../lib/files.ts";
import { join } from "node:path";
import { OverLimit, streamed } from "../../../../lib/process.ts";
import { overTransferLimit } from "../../../git/quarantine.ts";
import type { HostRepository } from "../../../git/host_repository.ts";
import type { Pair } from "./pair.ts";
import type { ScriptedRepository } from "../../../git/scripted_repository.ts";

/** Where they cannot be borrowed, the sandbox gets the newest up to this much. */
const MAX_SENT_BYTES = 1024 ** 3;

const RECEIVE = 'file=$COMMON/$1; mkdir -p "${file%/*}"; cat >"$file.new"; wc -c <"$file.new"';

const pathOf = (hash: string): string =>
  `lfs/objects/${hash.slice(0, 2)}/${hash.slice(2, 4)}/${hash}`;

async function listed(repository: ScriptedRepository): Promise<Set<string>> {
  const { stdout } = await repository.run(
    '[ ! -d "$COMMON/lfs/objects" ] || find "$COMMON/lfs/objects" -type f',
  );
  return new Set(stdout.match(/\b[\da-f]{64}$/gm));
}

/** Says whether it was what its name says. Only then does it get that name. */
async function copy(
  from: ScriptedRepository,
  to: ScriptedRepository,
  hash: string,
  maxBytes: number,
): Promise<boolean> {
  const [args, seen] = [[pathOf(hash)], createHash("sha256")];
  let [size, isSound] = [0, false];
  const content = streamed((pass) =>
    from.run('cat "$COMMON/$1"', args, "", {
      maxBytes,
      onOutput: (chunk) => (seen.update(chunk), size += chunk.length, pass(chunk)),
    })
  );
  try {
    const received = Number((await to.run(RECEIVE, args, content)).stdout);
    isSound = received === size && seen.digest("hex") === hash;
  } finally {
    await to.run(isSound ? 'mv "$COMMON/$1.new" "$COMMON/$1"' : 'rm -f "$COMMON/$1.new"', args);
  }
  return isSound;
}

/** Gives what could not be brought to the host. */
export async function carryLfs(pair: Pair, host: HostRepository): Promise<string[]> {
  const [outside, inside] = await Promise.all([listed(host), listed(pair.inner)]);
  const left: string[] = [];
  for (const hash of inside.difference(outside)) {
    const reason = await copy(pair.inner, host, hash, pair.maxBytes).then(
      (isSound) => !isSound && "it is damaged",
      (error) =>
        error instanceof OverLimit ? overTransferLimit(pair.maxBytes) : describeError(error),
    );
    if (reason) left.push(`the LFS file ${hash.slice(0, 10)}: ${reason}`);
  }
  const newestFirst = (pair.lendsLfs ? [] : [...outside])
    .map((hash) => ({ hash, info: lstat(join(host.repository.common, pathOf(hash))) }))
    .sort((a, b) => Number(b.info?.mtime) - Number(a.info?.mtime));
  let size = 0;
  for (const { hash, info } of newestFirst) {
    if (!info?.isFile || (size += info.size) > MAX_SENT_BYTES || inside.has(hash)) continue;
    await copy(host, pair.inner, hash, Infinity);
  }
  return left;
}
