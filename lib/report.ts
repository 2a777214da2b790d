/** Results go to stdout; progress, warnings and errors to stderr. Nothing here emits raw escapes. */

import { encode } from "./bytes.ts";
import { printable } from "./text.ts";

type Verbosity = "quiet" | "normal" | "verbose";
const COLOURS = { red: 31, green: 32, yellow: 33, dim: 2 };
type Stream = typeof Deno.stdout;

let verbosity: Verbosity = "normal";
let shownAt = 0;

/** When anything was last written to stderr. */
export const lastShownAt = (): number => shownAt;

export function setVerbosity(level: Verbosity): void {
  verbosity = level;
}

export function isQuiet(): boolean {
  return verbosity === "quiet";
}

/** Runs `work` without its progress lines. */
export async function quietly<T>(work: () => Promise<T>): Promise<T> {
  const before = verbosity;
  if (before === "normal") verbosity = "quiet";
  try {
    return await work();
  } finally {
    verbosity = before;
  }
}

export function writeAll(stream: Pick<Stream, "writeSync">, bytes: Uint8Array): void {
  if (stream === Deno.stderr) shownAt = performance.now();
  try {
    for (let done = 0; done < bytes.length;) done += stream.writeSync(bytes.subarray(done));
  } catch (error) {
    if (!(error instanceof Deno.errors.BrokenPipe)) throw error;
  }
}

/** A word at the start of a line, coloured where the stream is a terminal and NO_COLOR is unset. */
export interface Tag {
  text: string;
  colour: keyof typeof COLOURS;
}

function emit(stream: Stream, text: string, tag?: Tag): void {
  const coloured = tag && !Deno.noColor && stream.isTerminal();
  const start = coloured ? `\x1b[${COLOURS[tag.colour]}m${tag.text}\x1b[0m` : tag?.text;
  writeAll(stream, encode(`${start ? `${start} ` : ""}${printable(text)}\n`));
}

export function print(text: string, tag?: Tag): void {
  emit(Deno.stdout, text, tag);
}

export function printJson(value: unknown): void {
  const unicode = (character: string) =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  print(JSON.stringify(value, null, 2).replace(/[\u007f-\u009f]/g, unicode));
}

/** What the user must see before a question, even under `-q`. */
export function tell(text: string): void {
  emit(Deno.stderr, text);
}

export function progress(text: string): void {
  if (verbosity !== "quiet") tell(text);
}

export function debug(text: string): void {
  if (verbosity === "verbose") emit(Deno.stderr, text, { text: "+", colour: "dim" });
}

export function warn(text: string): void {
  emit(Deno.stderr, text, { text: "warning:", colour: "yellow" });
}

export function complain(text: string): void {
  emit(Deno.stderr, text, { text: "error:", colour: "red" });
}
