/** The user's terminal, which the engine's client makes raw and the command may leave in any state. */

import { encode } from "../../../lib/bytes.ts";
import { attempt, start } from "../../../lib/process.ts";
import { writeAll } from "../../../lib/report.ts";
import { harmless } from "../../../lib/errors.ts";

const RESET = [
  // Leaving the alternate screen while not in it would move the cursor, so it is entered first.
  "[?1049h",
  "[?1049l",
  // Synchronized output ends, the cursor shows in its usual shape, and lines wrap.
  "[?2026l",
  "[?25h",
  "[0 q",
  "[?7h",
  // No reports of the mouse, the focus, the theme or pastes.
  ...[1000, 1002, 1003, 1005, 1006, 1015, 1004, 2031, 2004].map((mode) => `[?${mode}l`),
  // Plain keys: the cursor's, the keypad's, xterm's extension and kitty's.
  "[?1l",
  ">",
  "[>4m",
  "[<99u",
  // The whole screen scrolls. Setting that moves the cursor, so it is saved around it.
  "7",
  "[r",
  "8",
  // Plain letters in plain colours.
  "(B",
  "[0m",
].map((sequence) => `\x1b${sequence}`).join("");

async function stty(...args: string[]): Promise<string | undefined> {
  try {
    const child = start(["stty", ...args], { stdin: "inherit", stdout: "piped", stderr: "null" });
    const { success, stdout } = await child.output();
    return success ? new TextDecoder().decode(stdout).trim() : undefined;
  } catch {
    // Without stty the command still runs, and the engine's client puts back what it can.
    return undefined;
  }
}

/** Gives a function that puts the line's modes back as they are now. */
export async function saveModes(): Promise<() => Promise<unknown>> {
  const modes = await stty("-g");
  return async () => modes && await stty(modes);
}

export const makeRaw = (): Promise<unknown> => stty("raw", "-echo");

/** Undoes what a full-screen program turns on, for one that had no chance to. */
export function resetScreen(): void {
  try {
    if (Deno.stdout.isTerminal()) writeAll(Deno.stdout, encode(RESET));
  } catch { /* The terminal has gone. */ }
}

/** Asked from another session, since the terminal may stop all of ours meanwhile. */
export async function isInBackground(): Promise<boolean> {
  const argv = ["ps", "-o", "stat=", "-p", `${Deno.pid}`];
  const answer = await attempt(argv, { detached: true }).catch(harmless("ps may be missing"));
  return !!answer?.stdout && !answer.stdout.includes("+");
}
