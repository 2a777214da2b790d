/** Gives commits the names that git would take from the user's own shell. */

import { attempt, which } from "../../../lib/process.ts";
import { hasHostPath, Sandbox, Slot } from "../../sandbox/sandbox.ts";
import { dirname } from "node:path";
import { shellCall } from "../../../lib/shell_text.ts";
import { makePrivateFolder, smallText, writeAtomic } from "../../../lib/files.ts";
import { lines } from "../../../lib/text.ts";

const ROLES = ["AUTHOR", "COMMITTER"];

/** With these, a shell has other names than the config files that the sandbox is given. */
const OWN_TO_SHELL =
  /^(GIT_(AUTHOR|COMMITTER)_(NAME|EMAIL)|EMAIL|GIT_CONFIG_(GLOBAL|COUNT|PARAMETERS))$/;

let exported: string[] = [];

export const authorLines = (): string[] => exported;

/** Each line is a name and an address that a shell of the user's has had. */
export const authorsFile = (slot: Slot): string => slot.path("git/authors");

/** Nothing where git would refuse to commit. */
export async function gitIdentity(
  folder: string,
  role: string,
  env?: Record<string, string>,
): Promise<[name: string, email: string] | undefined> {
  const { stdout = "" } = which("git")
    ? await attempt(["git", "-C", folder, "var", `GIT_${role}_IDENT`], { env })
    : {};
  const [, name, email] = /^(.*) <(.*)> /.exec(stdout) ?? [];
  return name ? [name, email!] : undefined;
}

export async function findAuthors({ record, slot }: Sandbox): Promise<void> {
  // The settings inside may have come from such a shell.
  const known = smallText(authorsFile(slot));
  if (
    !hasHostPath(record) ||
    !known && !Object.keys(slot.host.env).some((it) => OWN_TO_SHELL.test(it))
  ) return;
  const found = await Promise.all(ROLES.map((role) => gitIdentity(record.workspace.source, role)));
  exported = ROLES.flatMap((role, at) =>
    found[at]
      ? shellCall("export", `GIT_${role}_NAME=${found[at][0]}`, `GIT_${role}_EMAIL=${found[at][1]}`)
      : []
  );
  const all = [
    ...new Set([...lines(known), ...found.flatMap((it) => it ? `${it[0]} <${it[1]}>` : [])]),
  ];
  makePrivateFolder(dirname(authorsFile(slot)));
  if (all.length > lines(known).length) writeAtomic(authorsFile(slot), all.join("\n"));
}
