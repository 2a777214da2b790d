/** Linux refuses to start a program with more than it can hold, and does not say what was too long. */

import { encode } from "./bytes.ts";
import { Failure } from "./errors.ts";

/** For one argument or one `NAME=value`. The kernel's is 128 KiB; we add a few bytes of our own. */
const MAX_WORD_BYTES = 128 * 1024 - 64;

export const WORD_LIMIT = "the system's limit of 128 KiB";

export const isTooLong = (word: string): boolean =>
  word.length > MAX_WORD_BYTES / 4 && encode(word).length > MAX_WORD_BYTES;

const kibibytes = (words: readonly string[]): string =>
  `${Math.ceil(words.reduce((sum, word) => sum + encode(word).length, 0) / 1024)} KiB`;

/** The usual limit for all of them together is 2 MiB, and a program's own need room too. */
const MAX_TOTAL_BYTES = 1536 * 1024;

export function checkVariableSizes(variables: Record<string, string>): void {
  const words = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  const long = words.find(isTooLong);
  const remedy = "Put large values in a file, and mount that.";
  if (long) {
    const name = long.slice(0, long.indexOf("="));
    throw new Failure(`the variable ${name} has ${kibibytes([long])}, over ${WORD_LIMIT}`, remedy);
  }
  if (words.reduce((sum, { length }) => sum + length, 0) <= MAX_TOTAL_BYTES) return;
  throw new Failure(
    `the variables have ${kibibytes(words)} together, over the limit of ${
      MAX_TOTAL_BYTES / 1024
    } KiB`,
    remedy,
  );
}

/** For a command that the system has refused, or would. */
export function tooLongToStart(argv: readonly string[]): Failure {
  const long = argv.find(isTooLong);
  return new Failure(
    long
      ? `an argument has ${kibibytes([long])}, over ${WORD_LIMIT}: ${
        JSON.stringify(long.slice(0, 40))
      }…`
      : `${argv[0]} would get ${argv.length} arguments of ${
        kibibytes(argv)
      }, which with its variables is over the system's limit`,
    "Look for a very long value or list in the config.",
  );
}
