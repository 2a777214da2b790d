/** Keeps other people's text as text in a terminal or a shell line, and words things for people. */

// Control characters other than tab and newline, and the marks that reorder text on screen.
const UNPRINTABLE = /[^\P{Cc}\t\n]|[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu;

function escaped(character: string): string {
  const code = character.charCodeAt(0).toString(16);
  return code.length <= 2 ? `\\x${code.padStart(2, "0")}` : `\\u${code.padStart(4, "0")}`;
}

/** Spells out whatever a terminal would act on. Lines and tabs stay. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escaped);
}

/** As `printable`, for text that must not be able to forge a line of its own. */
export function printableLine(text: string): string {
  return printable(text).replace(/[\t\n]/g, escaped);
}

/** As `printable`, for what a program wrote for a terminal: its colours and redrawn lines. */
export function printableOutput(text: string): string {
  // deno-lint-ignore no-control-regex
  return printable(text.replace(/\x1b\[[\d;]*[mK]/g, "").replace(/\r\n?/g, "\n"));
}

/** One word of a POSIX shell line, always in quotes so that it is never a keyword or assignment. */
export function shellQuote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}

/** An argument array as a person would type it. */
export function commandLine(argv: readonly string[]): string {
  return argv.map((word) => /^[\w@%+=:,./-]+$/.test(word) ? word : shellQuote(word)).join(" ");
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

export function byteSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(bytes || 1) / 3), 3);
  return `${power ? (bytes / 1000 ** power).toFixed(1) : bytes} ${["B", "kB", "MB", "GB"][power]}`;
}

export function lines(text: string): string[] {
  return text.split("\n").filter((line) => line !== "");
}

export function bullets(items: readonly string[]): string {
  return items.map((item) => `  - ${printableLine(item)}`).join("\n");
}

export function table(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printableLine));
  const width = (column: number) => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const widths = cells[0]?.map((_, column) => width(column)) ?? [];
  return cells
    .map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ").trimEnd())
    .join("\n");
}
