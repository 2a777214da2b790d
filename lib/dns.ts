/** dns-packet, with types for the part that we use. It ships none. */

import { Buffer } from "node:buffer";
import library from "dns-packet";

export interface Question {
  name: string;
  type: string;
}

export interface Query {
  id: number;
  question: Question;
}

export const CODES = { ok: 0, failure: 2, noSuchName: 3 };

/** Nothing for a packet that is no query. */
export function decodeQuery(bytes: Uint8Array): Query | undefined {
  try {
    const { id, type, questions: [question] } = library.decode(Buffer.from(bytes));
    return type === "query" && question ? { id, question } : undefined;
  } catch {
    return undefined;
  }
}

/** With as many of the addresses as fit one plain datagram. */
export function encodeReply(
  { id, question }: Query,
  code: number,
  addresses: readonly string[],
  ttl: number,
): Uint8Array {
  const room = Math.floor((512 - 18 - question.name.length) / (question.name.length + 28));
  const answers = addresses.slice(0, Math.max(room, 1)).map((data) => ({ ...question, ttl, data }));
  const flags = library.RECURSION_DESIRED | library.RECURSION_AVAILABLE | code;
  return library.encode({ id, type: "response", flags, questions: [question], answers });
}
