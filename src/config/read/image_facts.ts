/**
 * What an image says of itself. A format that depends on that reads it from here, so that reading a
 * config asks no engine. It is a stranger's word, as the project's files are.
 */

import * as v from "valibot";
import { ifReadable } from "../../../lib/files.ts";
import { join } from "node:path";
import { readStored, writeStored } from "../../../lib/stored.ts";
import type { Host } from "../../host/user.ts";

const STRING_TABLE = v.record(v.string(), v.string());

const SHELL = v.object({ user: v.string(), shell: v.string(), flags: v.string() });
export type LoginShell = v.InferOutput<typeof SHELL>;

/** What that shell's start-up files set, and the PATH that they started with. */
const LOGIN = v.object({ ...SHELL.entries, env: STRING_TABLE, pathBefore: v.string() });
export type LoginVariables = v.InferOutput<typeof LOGIN>;

const FACTS = v.object({
  /** The image as the config described it. */
  of: v.string(),
  id: v.optional(v.string()),
  labels: STRING_TABLE,
  env: STRING_TABLE,
  user: v.string(),
  /** The texts of /etc/passwd and /etc/group. */
  passwd: v.string(),
  group: v.string(),
  login: v.optional(LOGIN),
});
export type ImageFacts = v.InferOutput<typeof FACTS>;

/** The facts' login, if it is of this shell. */
export function loginOf(facts?: ImageFacts, asked?: LoginShell): LoginVariables | undefined {
  const keys = ["user", "shell", "flags"] as const;
  return keys.every((key) => facts?.login?.[key] === asked?.[key]) ? facts?.login : undefined;
}

const FORMAT = { version: 1, shape: v.object({ facts: FACTS }), remedy: "Remove it." };

const pathOf = (host: Host, key: string) => join(host.cacheDir, "config", `${key}.image.json`);

/** Nothing for a file that cannot be used, since the image can be looked at again. */
export function readImageFacts(host: Host, key: string): ImageFacts | undefined {
  return ifReadable(() => readStored(pathOf(host, key), FORMAT))?.facts;
}

export function writeImageFacts(host: Host, key: string, facts: ImageFacts): void {
  writeStored(pathOf(host, key), FORMAT, { facts });
}
