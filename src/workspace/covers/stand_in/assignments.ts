/**
 * Finds the `NAME=value` lines in a file of variables. No two programs read such a file alike, so
 * whatever may be part of a value is taken for one, and never for a name.
 */

import type { Bytes } from "../../../../lib/bytes.ts";

export interface Assignment {
  name: string;
  /** As written, up to the value: `export NAME=`. */
  head: Bytes;
  quote: string;
  value: Bytes;
  /** Where it lies in the file, without a comment behind it. */
  start: number;
  end: number;
}

const HEAD = /(?:\xef\xbb\xbf)?[ \t]*((?:export[ \t]+)?([A-Za-z_][\w.-]{0,99})[ \t]*=[ \t]*)/y;
const QUOTED = /(["'`])((?:\\[^]|(?!\1)[^\\])*)\1/y;
/** A key that was pasted without quotes, or a line that goes on behind a backslash. */
const BARE =
  /[^\r\n]*-----BEGIN(?![^\r\n]*-----END)[^]*?(?:-----END[^\r\n]*|$)|(?:\\\r?\n|[^\r\n])*/y;
const BLANK = /^(\xef\xbb\xbf)?[ \t]*(#|$)/;

function matchAt(pattern: RegExp, text: Bytes, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** `length` is that of the value as it is written. */
function valueAt(text: Bytes, at: number): { quote: string; value: Bytes; length: number } {
  const quoted = matchAt(QUOTED, text, at);
  const behind = matchAt(BARE, text, at + (quoted?.[0].length ?? 0))![0];
  if (quoted && BLANK.test(behind)) {
    return { quote: quoted[1]!, value: quoted[2]!, length: quoted[0].length };
  }
  // Its quote was never closed, and the one that seemed to close it opens a later value.
  if (quoted && /\n[^\n]*=[ \t]*.$/.test(quoted[0])) {
    const value = /^[^\r\n]*/.exec(quoted[0])![0];
    return { quote: "", value, length: value.length };
  }
  const isComment = behind.startsWith("#") && /[ \t]/.test(text[at - 1]!);
  const value = (quoted?.[0] ?? "") + (isComment ? "" : behind.split(/[ \t]#/, 1)[0]!.trimEnd());
  return { quote: "", value, length: value.length };
}

/** The last line of a block of base64 ends in `=`, and would pass for a name. */
function mayBeEncoded(name: string, value: Bytes, followsOtherText: boolean): boolean {
  return value.startsWith("=") ||
    !value && (followsOtherText || /[a-z]/.test(name) && /[A-Z\d]/.test(name));
}

export function parseAssignments(text: Bytes): Assignment[] {
  const found: Assignment[] = [];
  for (let at = 0, followsOtherText = false; at < text.length;) {
    const match = matchAt(HEAD, text, at);
    if (match) {
      const [whole, head, name] = match as unknown as [string, string, string];
      const { quote, value, length } = valueAt(text, at + whole.length);
      const start = at + whole.length - head.length;
      at += whole.length + length;
      followsOtherText = !quote && mayBeEncoded(name, value, followsOtherText);
      if (!followsOtherText) found.push({ name, head, quote, value, start, end: at });
    }
    const rest = matchAt(BARE, text, at)![0];
    if (!match) followsOtherText = !BLANK.test(rest);
    at += rest.length + (text.startsWith("\r\n", at + rest.length) ? 2 : 1);
  }
  return found;
}

export const lineOf = ({ head, quote, value }: Assignment): Bytes => head + quote + value + quote;

/** Of two with one name, the last counts. */
export function byName(text: Bytes): Map<string, Assignment> {
  return new Map(parseAssignments(text).map((it) => [it.name, it]));
}
