/**
 * What an image says of itself. A format that depends on that reads it from here, so that reading a
 * config asks no engine. It is a stranger's word, as the project's files are.
 */

import { ifReadable, makePrivateFolder, writeAtomic } from "../../../lib/files.ts";
import { dirname, join } from "node:path";
import type { Host } from "../../host/user.ts";

export interface LoginShell {
  user: string;
  shell: string;
  flags: string;
}

/** What that shell's start-up files set, and the PATH that they started with. */
export interface Login extends LoginShell {
  env: Record<string, string>;
  pathBefore: string;
}

export interface ImageFacts {
  /** The image as the config described it. */
  of: string;
  id?: string;
  labels: Record<string, string>;
  env: Record<string, string>;
  user: string;
  /** The texts of /etc/passwd and /etc/group. */
  passwd: string;
  group: string;
  login?: Login;
}

/** The facts' login, if it is of this shell. */
export function loginOf(facts?: ImageFacts, asked?: LoginShell): Login | undefined {
  const keys = ["user", "shell", "flags"] as const;
  return keys.every((key) => facts?.login?.[key] === asked?.[key]) ? facts?.login : undefined;
}

const VERSION = 1;

const pathOf = (host: Host, key: string) => join(host.cacheDir, "config", `${key}.image.json`);

/** Nothing for a file that cannot be used, since the image can be looked at again. */
export function readImageFacts(host: Host, key: string): ImageFacts | undefined {
  const stored = ifReadable(() => JSON.parse(Deno.readTextFileSync(pathOf(host, key))));
  return stored?.version === VERSION ? stored.facts : undefined;
}

export function writeImageFacts(host: Host, key: string, facts: ImageFacts): void {
  makePrivateFolder(dirname(pathOf(host, key)));
  writeAtomic(pathOf(host, key), JSON.stringify({ version: VERSION, facts }));
}
