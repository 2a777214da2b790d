/** The agent's objects reach the host's repository only once they have passed the quarantine. */

import { describeError } from "../../lib/errors.ts";
import { lstat } from "../../lib/files.ts";
import type { Git } from "../../lib/git.ts";
import { join } from "node:path";
import { OverLimit } from "../../lib/process.ts";
import { indexChecked, overTransferLimit, Quarantine, refusalOf } from "./quarantine.ts";
import type { HostRepository } from "./host_repository.ts";
import type { Pair } from "../workspace/live_git/exchange/pair.ts";

/** By object, the type that it must have. */
export type Wanted = Map<string, "commit" | "blob" | "any">;

/** Slips that old histories are full of, and that harm nothing. */
const TOLERATED = `zeroPaddedFilemode badTimezone badDate zeroPaddedDate badEmail missingEmail
  missingSpaceBeforeDate missingSpaceBeforeEmail missingNameBeforeEmail`
  .split(/\s+/).map((it) => `${it}=ignore`).join(",");
export const STRICT = `--strict=${TOLERATED}`;

/** As git's own `transfer.unpackLimit`. */
const FEW_OBJECTS = 100;

export const countOf = (pack: Uint8Array): number =>
  pack.length < 12 ? NaN : new DataView(pack.buffer, pack.byteOffset).getUint32(8);

/** Throws unless each is there with its type. A partial clone may lack a blob. */
export async function checkTypes(git: Git, wanted: Wanted, isPartial: boolean): Promise<void> {
  if (!wanted.size) return;
  const input = [...wanted.keys(), ""].join("\n");
  for (const row of (await git.line(["cat-file", "--batch-check"], input)).split("\n")) {
    const [oid = "", found] = row.split(" ");
    const type = wanted.get(oid);
    const isRight = found === "missing"
      ? isPartial && type === "blob"
      : [found, "any"].includes(type);
    if (!isRight) throw new Error(`${oid} is ${found === "missing" ? found : `no ${type}`}`);
  }
}

/** Gives the reason if the host must not have them. */
async function refusal(
  { folder, maxBytes }: Pair,
  host: HostRepository,
  pack: Uint8Array,
  wanted: Wanted,
  known: ReadonlySet<string>,
): Promise<string | undefined> {
  const { isPartial, repository: { common } } = host;
  const quarantine = new Quarantine(folder);
  if (!lstat(join(quarantine.path, "HEAD"))) await quarantine.create(host.objectFormat);
  using scratch = quarantine.scratch([join(common, "objects")]);
  const git = scratch.git.with({ GIT_SHALLOW_FILE: join(common, "shallow") });
  const tips = [...wanted].filter(([, type]) => type !== "blob").map(([oid]) => oid);
  try {
    await indexChecked(git, pack, maxBytes, isPartial ? "--fsck-objects" : STRICT);
    await checkTypes(git, wanted, isPartial);
    await git.run(
      ["rev-list", "--objects", "--quiet", ...isPartial ? ["--missing=allow-any"] : [], "--stdin"],
      [...tips, ...[...known].map((it) => `^${it}`), ""].join("\n"),
    );
  } catch (error) {
    return refusalOf(error);
  }
}

/** All of `wanted`, or none and the reason. */
export async function admit(
  pair: Pair,
  host: HostRepository,
  wanted: Wanted,
  known: ReadonlySet<string>,
): Promise<string | undefined> {
  let pack: Uint8Array;
  try {
    pack = await pair.inner.pack(
      [...wanted.keys()],
      known,
      { maxBytes: pair.maxBytes },
      !!pair.lender,
    );
  } catch (error) {
    if (/status 128/.test(describeError(error))) return refusalOf(error);
    if (!(error instanceof OverLimit)) throw error;
    return overTransferLimit(pair.maxBytes);
  }
  const reason = await refusal(pair, host, pack, wanted, known);
  if (reason || !countOf(pack)) return reason;
  await host.git.run(
    host.isPartial
      ? ["index-pack", "--stdin", "--promisor"]
      : countOf(pack) < FEW_OBJECTS
      ? ["unpack-objects", "-q"]
      : ["index-pack", "--stdin"],
    pack,
  );
}
