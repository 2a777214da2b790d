/** The agent CLIs that a sandbox has been given, by name. */

import { TEXTS } from "../../sandbox/record.ts";
import { slice } from "../../sandbox/slice.ts";
import * as v from "valibot";

const AGENT = v.object({
  /** What starts it inside. Absent for the image's own. */
  command: v.optional(TEXTS),
  /** Changes with the host's installation. */
  program: v.optional(v.string()),
  /** Changes with its launcher, and with what it was given of the user's set-up. */
  setup: v.string(),
  /** The copies of the machine's managed settings. */
  managed: v.optional(TEXTS),
  isSetUp: v.boolean(),
  /** What of that set-up stayed out, each with the reason. */
  leftOut: TEXTS,
  /** Those of them that would have restricted it. */
  unguarded: v.optional(TEXTS),
});

export type GivenAgent = v.InferOutput<typeof AGENT>;

export const AGENTS = slice("agents", "container", v.optional(v.record(v.string(), AGENT), {}));

/** What it was given in HOME, so that it can be taken back in a later container too. */
const IN_HOME = v.object({
  /** The links to its copies of the user's files. */
  copies: TEXTS,
  /** By file, the settings that came from the host. */
  settings: v.record(v.string(), v.array(TEXTS)),
});

export type AgentFiles = v.InferOutput<typeof IN_HOME>;

export const AGENT_FILES = slice(
  "agentFiles",
  "sandbox",
  v.optional(v.record(v.string(), IN_HOME), {}),
);

/** Where those that the user has described keep their conversations. */
export const HISTORIES = slice("histories", "sandbox", v.optional(TEXTS, []));
