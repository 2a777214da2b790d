/** A string with one character for each byte, for data that is mostly text but need not be UTF-8. */
export type Bytes = string;

export function concat(chunks: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  chunks.reduce((offset, chunk) => (whole.set(chunk, offset), offset + chunk.length), 0);
  return whole;
}

export const encode = (text: string): Uint8Array<ArrayBuffer> => new TextEncoder().encode(text);

const WIDE = new TextDecoder("utf-16le");

/** Text is encoded as UTF-8 first. */
export function toByteString(data: Uint8Array | string): Bytes {
  const bytes = typeof data === "string" ? encode(data) : data;
  // TextDecoder's "latin1" is really windows-1252. Widened to UTF-16, each byte stays itself.
  return WIDE.decode(new Uint16Array(bytes));
}

export function fromByteString(text: Bytes): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

/** For people and for pattern matching. */
export function toText(text: Bytes): string {
  return /[\x80-\xff]/.test(text) ? new TextDecoder().decode(fromByteString(text)) : text;
}
