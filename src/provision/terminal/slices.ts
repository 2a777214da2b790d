import { TEXTS } from "../../sandbox/record.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

/** The values of TERM that have been seen to. */
export const TERMINALS = slice("terminals", "sandbox", v.optional(TEXTS, []));

/** Every system has these. */
const USUAL = /^(dumb|linux|vt\d+|(xterm|screen|tmux)(-256color)?)$/;

export function lacksTerminal(sandbox: Sandbox): boolean {
  const name = sandbox.slot.host.env.TERM ?? "";
  return /^\w[\w.+-]*$/.test(name) && !USUAL.test(name) && !sandbox.read(TERMINALS).includes(name);
}
