/** The ways in which a config names the host's environment. */

import type { Host } from "../../host/user.ts";

/** The only host variables that enter a sandbox unasked. */
export const TERMINAL_VARIABLES: readonly string[] = [
  "TERM",
  "COLORTERM",
  "COLORFGBG",
  "TERM_PROGRAM",
  "TERM_PROGRAM_VERSION",
  "LC_TERMINAL",
  "VTE_VERSION",
  "LANG",
  ..."ALL COLLATE CTYPE MESSAGES MONETARY NUMERIC TIME".split(" ").map((name) => `LC_${name}`),
];

/** In `[envs]`: the variable that a value of exactly `${NAME}` stands for. */
export function referencedVariable(value: string): string | undefined {
  return /^\$\{([A-Za-z_]\w*)\}$/.exec(value)?.[1];
}

/** In build arguments, MCP variables and API keys, only an upper-case name is a reference. */
export function upperCaseReference(value: string): string | undefined {
  return /^\$\{([A-Z_][A-Z\d_]*)\}$/.exec(value)?.[1];
}

const PATH_VARIABLE = /\$(?:\$|\{([A-Za-z_]\w*)\}|([A-Za-z_]\w*))/g;

export function variablesInPath(path: string): string[] {
  return [...path.matchAll(PATH_VARIABLE)].flatMap((match) => match[1] ?? match[2] ?? []);
}

/** For a format whose paths have no variables. */
export function literalPath(path: string): string {
  return path.replaceAll("$", () => "$$");
}

/** Expands a leading `~`, `$NAME`, `${NAME}` and `$$`. An empty variable would turn `$X/` into `/`. */
export function expandPath(path: string, { env, home }: Pick<Host, "env" | "home">): string {
  const tilde = /^~(\/|$)/.test(path);
  const expanded = path.slice(Number(tilde)).replace(PATH_VARIABLE, (_, braced, bare) => {
    const name = braced ?? bare;
    if (!name) return "$";
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (!value) throw new Error(`undefined environment variable: $${name}; set it on the host`);
    return value;
  });
  return tilde ? home + expanded : expanded;
}
