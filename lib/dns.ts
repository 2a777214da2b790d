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
  /** The longest datagram that the client takes. */
  maxBytes: number;
}

export interface Answer extends Question {
  ttl: number;
  data: unknown;
}

export interface Reply {
  code: number;
  isTruncated: boolean;
  answers: Answer[];
}

export const CODES = { ok: 0, failure: 2, noSuchName: 3 };

/** Nothing for a packet that is malformed, or no query. */
export function decodeQuery(bytes: Uint8Array): Query | undefined {
  try {
    const { id, type, questions: [question], additionals } = library.decode(Buffer.from(bytes));
    const maxBytes = Math.max(additionals[0]?.udpPayloadSize ?? 0, 512);
    return type === "query" && question ? { id, question, maxBytes } : undefined;
  } catch {
    return undefined;
  }
}

export function encodeQuery(id: number, question: Question): Uint8Array {
  const additionals = [{ type: "OPT", name: ".", udpPayloadSize: 1232 }];
  const flags = library.RECURSION_DESIRED;
  return library.encode({ id, type: "query", flags, questions: [question], additionals });
}

/** Nothing for a packet that is malformed, or not the reply to that query. */
export function decodeReply(bytes: Uint8Array, id: number, asked: Question): Reply | undefined {
  try {
    const packet = library.decode(Buffer.from(bytes));
    const { name, type } = packet.questions[0];
    return packet.type === "response" && packet.id === id && type === asked.type &&
        name.toLowerCase() === asked.name
      ? { code: packet.flags & 0xf, isTruncated: packet.flag_tc, answers: packet.answers }
      : undefined;
  } catch {
    return undefined;
  }
}

/** A reply that is too long for the client is marked as cut short, and it asks again over TCP. */
export function encodeAnswers(query: Query, code: number, answers: readonly Answer[]): Uint8Array {
  const { id, question, maxBytes } = query;
  const flags = library.RECURSION_DESIRED | library.RECURSION_AVAILABLE | code;
  const head = { id, type: "response", flags, questions: [question] };
  const whole = library.encode({ ...head, answers });
  return whole.length <= maxBytes
    ? whole
    : library.encode({ ...head, flags: flags | library.TRUNCATED_RESPONSE });
}

/** With as many of the addresses as fit one plain datagram. */
export function encodeReply(
  query: Query,
  code: number,
  addresses: readonly string[],
  ttl: number,
): Uint8Array {
  const { question } = query;
  const room = Math.floor((512 - 18 - question.name.length) / (question.name.length + 28));
  const answers = addresses.slice(0, Math.max(room, 1)).map((data) => ({ ...question, ttl, data }));
  return encodeAnswers({ ...query, maxBytes: Infinity }, code, answers);
}
