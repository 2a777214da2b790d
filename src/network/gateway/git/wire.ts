/** Git's packet lines, as far as the gateway reads and writes them: see gitprotocol-pack(5). */

import { type Bytes, concat, encode, toByteString, toText } from "../../../../lib/bytes.ts";
import { Failure } from "../../../../lib/errors.ts";
import { readExactly, type Stream } from "../../../../lib/sockets.ts";
import { printableLine } from "../../../../lib/text.ts";
import {
  EXTRA_REF,
  type Listing,
  MAX_REF_BYTES,
  MAX_UPDATES,
  type Pushed,
  type Update,
} from "./protocol.ts";

/** A shallow clone names its boundary before the updates. */
const MAX_LINES = 20_000;
const MAX_LINE_BYTES = 1024;
const MAX_TEXT = 2000;

export const FLUSH = encode("0000");

export function packet(...parts: (string | Uint8Array)[]): Uint8Array {
  const body = concat(parts.map((it) => typeof it === "string" ? encode(it) : it));
  return concat([encode((body.length + 4).toString(16).padStart(4, "0")), body]);
}

const oneLine = (text: string): string =>
  printableLine(text.replaceAll("\n", ". ")).slice(0, MAX_TEXT);

/** Git prints it as the remote's, and gives up. Once it has sent a push, it listens only to bands. */
export function errorPacket(message: string, isAfterPush: boolean): Uint8Array {
  return packet(isAfterPush ? "\x03" : "ERR ", oneLine(message));
}

/** Nothing for a flush. */
async function readLine(from: Stream): Promise<Bytes | undefined> {
  const digits = toByteString(await readExactly(from, 4) ?? "");
  if (digits === "0000") return undefined;
  const length = /^[\da-f]{4}$/.test(digits) ? parseInt(digits, 16) - 4 : 0;
  const line = length > 0 && length <= MAX_LINE_BYTES && await readExactly(from, length);
  if (!line) throw new Failure("this is not a push as git sends it");
  return toByteString(line).replace(/\n$/, "");
}

/** Reads up to where the pack begins. */
export async function readUpdates(from: Stream): Promise<Update[]> {
  const updates: Update[] = [];
  for (let line, count = 0; (line = await readLine(from)) !== undefined;) {
    if (++count > MAX_LINES) throw new Failure(`a push may have ${MAX_LINES} shallow commits`);
    if (line.startsWith("shallow ")) continue;
    const [, from, to, ref] =
      /^([\da-f]{40}|[\da-f]{64}) ([\da-f]{40}|[\da-f]{64}) ([!-~\x80-\xff]+)(?:\0.*)?$/s.exec(
        line,
      ) ??
        [];
    if (!from || !to || !ref) throw new Failure("this is not a push as git sends it");
    if (ref.length > MAX_REF_BYTES) {
      throw new Failure(`a ref's name may have ${MAX_REF_BYTES} bytes`);
    }
    if (updates.push({ ref: toText(ref), from, to }) > MAX_UPDATES) {
      throw new Failure(`one push may have ${MAX_UPDATES} refs`);
    }
  }
  return updates;
}

/** What is not offered here, git refuses by itself: push options, and signed and atomic pushes. */
export function pushOffer({ refs, objectFormat }: Listing): Uint8Array {
  const offered =
    `report-status delete-refs side-band-64k ofs-delta no-thin object-format=${objectFormat}`;
  const none = "0".repeat(objectFormat === "sha1" ? 40 : 64);
  const rows = refs.length ? refs : [["capabilities^{}", none]];
  return concat([
    ...rows.map(([name, oid], index) => packet(`${oid} ${name}${index ? "" : `\0${offered}`}\n`)),
    FLUSH,
  ]);
}

/** Git prints each reason in "! [remote rejected] NAME -> NAME (REASON)". */
export function pushReport(updates: readonly Update[], { results, said }: Pushed): Uint8Array {
  const statuses = updates.map(({ ref }, index) => {
    const why = results[index]!.refusal ?? results[index]!.failure;
    return packet(why === undefined ? `ok ${ref}\n` : `ng ${ref} ${oneLine(why)}\n`);
  });
  return concat([
    ...said.map((line) => packet("\x02", `${oneLine(line)}\n`)),
    ...[packet("unpack ok\n"), ...statuses, FLUSH].map((it) => packet("\x01", it)),
    FLUSH,
  ]);
}

/** The pull requests' refs that a request of protocol version 2 asks to have listed. */
export function extraRefsIn(request: Uint8Array): string[] {
  const asked = toByteString(request.subarray(0, 64 * 1024)).matchAll(/ref-prefix (\S{1,64})\n/g);
  return [...new Set([...asked].map(([, name]) => name!))].filter((it) => EXTRA_REF.test(it))
    .slice(0, MAX_UPDATES);
}
