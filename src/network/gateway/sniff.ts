/** Reads the names that a client asks for from its first bytes: a TLS ClientHello or an HTTP head. */

import { parseRange } from "../../../lib/address.ts";
import { concat, toByteString } from "../../../lib/bytes.ts";

const MAX_HEAD_BYTES = 64 * 1024;

export interface ClientHead {
  /** "more" until the bytes so far settle it. A server cannot act on them before that either. */
  state: "more" | "done" | "malformed";
  service?: "ssl" | "http" | "ssh";
  names: string[];
}

/** In the one spelling that rules are matched in. Nothing if it is no name or address. */
export function normalName(text: string): string | undefined {
  const name = text.toLowerCase().replace(/\.$/, "");
  if (/^[\d.]+$|:/.test(name)) return name.includes("/") ? undefined : parseRange(name)?.text;
  return name.length <= 253 && /^[\w-]{1,63}(\.[\w-]{1,63})*$/.test(name) ? name : undefined;
}

function headWith(service: ClientHead["service"], texts: readonly string[]): ClientHead {
  const names = texts.map(normalName);
  return names.includes(undefined)
    ? { state: "malformed", service, names: [] }
    : { state: "done", service, names: [...new Set(names as string[])] };
}

class Cursor {
  #at = 0;

  constructor(readonly bytes: Uint8Array) {}

  get isEmpty(): boolean {
    return this.#at === this.bytes.length;
  }

  take(length: number): Uint8Array {
    if (this.#at + length > this.bytes.length) throw new RangeError("cut short");
    return this.bytes.subarray(this.#at, this.#at += length);
  }

  number(width: number): number {
    return this.take(width).reduce((value, byte) => value * 256 + byte, 0);
  }

  /** A field that has its length before it. */
  field(width: number): Cursor {
    return new Cursor(this.take(this.number(width)));
  }
}

function serverNames(hello: Cursor): string[] {
  hello.take(2 + 32);
  // The session id, the ciphers and the compression methods.
  [1, 2, 1].forEach((width) => hello.field(width));
  const names: string[] = [];
  for (const extensions = hello.isEmpty ? hello : hello.field(2); !extensions.isEmpty;) {
    const [type, body] = [extensions.number(2), extensions.field(2)];
    if (type !== 0) continue;
    for (const list = body.field(2); !list.isEmpty;) {
      names.push(toByteString((list.take(1), list.field(2).bytes)));
    }
  }
  return names;
}

const HANDSHAKE = 22;

/** A hello may be cut into any number of records. */
function sniffTls(bytes: Uint8Array): ClientHead {
  const malformed: ClientHead = { state: "malformed", service: "ssl", names: [] };
  const parts: Uint8Array[] = [];
  let at = 0;
  while (at + 5 <= bytes.length && bytes[at] === HANDSHAKE) {
    parts.push(bytes.subarray(at + 5, at += 5 + (bytes[at + 3]! << 8 | bytes[at + 4]!)));
  }
  const message = new Cursor(concat(parts));
  let hello;
  try {
    if (message.number(1) !== 1) return malformed;
    hello = message.field(3);
  } catch {
    // The hello is cut short, and only another handshake record can bring the rest.
    return at < bytes.length && bytes[at] !== HANDSHAKE
      ? malformed
      : { state: "more", service: "ssl", names: [] };
  }
  try {
    return headWith("ssl", serverNames(hello));
  } catch {
    return malformed;
  }
}

function hostOf(authority: string): string {
  const host = authority.trim().replace(/^.*@/, "");
  return /^\[(.*)\](:\d*)?$/.exec(host)?.[1] ?? host.replace(/:\d*$/, "");
}

/** As lenient as the most lenient server, since whatever one of them accepts must not slip by. */
function sniffHttp(text: string): ClientHead {
  const head = text.replace(/^[\r\n]+/, "");
  if (head.startsWith("SSH-")) return { state: "done", service: "ssh", names: [] };
  if (!/^[\w!#$%&'*+.^`|~-]*([ \t]|$)/.test(head)) return { state: "done", names: [] };
  const lineEnd = head.indexOf("\n");
  if (lineEnd < 0) return { state: "more", names: [] };
  const words = head.slice(0, lineEnd).trim().split(/[ \t]+/);
  if (!/^HTTP\/\d/i.test(words.at(-1)!)) return { state: "done", names: [] };
  const end = head.search(/\n\r?\n/);
  if (end < 0) return { state: "more", service: "http", names: [] };
  const headers = head.slice(lineEnd, end).replace(/\r?\n[ \t]+/g, " ").split(/[\r\n]/);
  const hosts = headers.flatMap((line) => /^host[ \t]*:(.*)$/is.exec(line)?.[1] ?? []);
  const target = /^connect$/i.test(words[0]!)
    ? words[1]
    : /^[a-z]+:\/\/([^/?#]*)/i.exec(words[1] ?? "")?.[1];
  return headWith("http", [...hosts, ...target ? [target] : []].map(hostOf).filter(Boolean));
}

/** Servers overlook an odd version, or another kind of record before the hello. We must not. */
function isTls([type = 0, major = 3]: Uint8Array): boolean {
  return type === HANDSHAKE ? major < 16 : type >= 20 && type <= 24 && major === 3;
}

export function sniff(bytes: Uint8Array): ClientHead {
  const result = isTls(bytes) ? sniffTls(bytes) : sniffHttp(toByteString(bytes));
  if (result.state !== "more" || bytes.length <= MAX_HEAD_BYTES) return result;
  return { ...result, state: "malformed" };
}
