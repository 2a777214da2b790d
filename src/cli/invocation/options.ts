import type { AgentFlags } from "../../agent/plan.ts";
import type { Flags } from "../../config/model.ts";
import type { FormatName } from "../../config/tables/names.ts";

/** Every flag of every command, as the parser hands them over. */
export interface Options extends Omit<Flags, "from">, AgentFlags {
  from?: FormatName;
  /** The command of a `run`. An agent's arguments may choose its account. */
  argv?: string[];
  directory?: string;
  name?: string;
  worktree?: string;
  /** Set for the commands that make a missing one. */
  makesWorktree?: boolean;
  watch?: boolean;
  quiet?: boolean;
  verbose?: boolean;
  dryRun?: boolean;
  json?: boolean;
  yes?: boolean;
  force?: boolean;
  rebuild?: boolean;
  live?: boolean;
  purge?: boolean;
  publish?: string[];
  selftest?: boolean;
  runSelftest?: boolean;
  discardPending?: boolean;
  running?: boolean;
  junit?: string;
  only?: string[];
  all?: boolean;
  /** False with `--no-cache`. */
  cache?: boolean;
  revoke?: boolean;
  base?: string;
  image?: string;
  fromHost?: boolean;
  stat?: boolean;
  discard?: boolean;
  follow?: boolean;
  service?: string;
  denied?: boolean;
  summary?: boolean;
  suggest?: boolean;
  /** For `down`, a file. */
  save?: boolean | string;
  keep?: "host" | "sandbox";
  listen?: string;
  allowHost?: string[];
  attach?: string | true;
  env?: string[];
  resume?: string;
  sessionRoot?: string;
  sessionDir?: string;
  olderThan?: number;
  checkpoint?: boolean;
  detach?: boolean;
  root?: boolean;
  /** In seconds. */
  timeout?: number;
  list?: boolean;
  since?: number;
  to?: number;
}

/** Returns the exit code, where that is not 0. */
export type Handler = (
  options: Options,
  operands: string[],
) => Promise<number | void> | number | void;

/** A command line, parsed. */
export interface Invocation {
  command: string;
  options: Options;
  operands: string[];
}
