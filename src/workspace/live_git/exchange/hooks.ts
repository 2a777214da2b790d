/** The user's git hooks, as the sandbox gets them. One that cannot come is replaced by one that fails. */

import { ifReadable, isWithin, linkTarget, lstat, route, walk } from "../../../../lib/files.ts";
import { holdsKey } from "../../../provision/agent_clis/may_hold_secret.ts";
import type { Pair } from "./pair.ts";
import { basename, dirname, join, relative, resolve } from "node:path";
import { shellCall } from "../../../../lib/shell_text.ts";
import { type Bytes, toByteString } from "../../../../lib/bytes.ts";
import { currentHost } from "../../../host/user.ts";
import { isLocal, lastValue } from "../../../git/config.ts";
import { HostRepository } from "../../../git/host_repository.ts";
import { looksSecret } from "../../../host/likely_secrets.ts";

const MAX_FILES = 200;

/** A program, a file that one may read, or a link. */
export type GivenHook = [verb: "program" | "write" | "link", value: Bytes];

/** These managers' hooks go on without a word of failure when the manager is missing. */
const SHRUG = /^.*echo "Can't find (lefthook|Husky)\b.*$/gm;

function failing(name: string, why: string): GivenHook {
  const line =
    `sandbox: the user's hook ${name} cannot run here, since ${why}. Ask them to do this step.`;
  return [
    "program",
    toByteString(`#!/bin/sh\n${shellCall("printf", "%s\\n", line)} >&2\nexit 1\n`),
  ];
}

/** Where git on the host takes hooks from. */
function folderOf(
  { settings, repository: { worktree, common } }: HostRepository,
  isTrusted?: boolean,
): string {
  const named = lastValue(settings.filter((it) => isTrusted || !isLocal(it)), "core.hookspath");
  return named
    ? resolve(worktree, named.replace(/^~(?=\/)/, () => currentHost().home))
    : join(common, "hooks");
}

function hookAt(
  path: string,
  name: string,
  { repository: { worktree, common }, isTrusted, inner }: Pair,
): GivenHook | undefined {
  const isAgents = (it: string) => isWithin(it, worktree) && !isWithin(it, common);
  const { steps, links, end } = route(path);
  // What the link leads to is in the sandbox anyway, and the agent could make it lead on to any file.
  if (linkTarget(path) && steps.some((it) => it !== worktree && isAgents(it))) {
    const first = resolve(dirname(path), linkTarget(path)!);
    return isAgents(first)
      ? ["link", toByteString(join(inner.worktree, relative(worktree, first)))]
      : failing(name, "it is a link by way of the project");
  }
  const info = end ? ifReadable(() => lstat(end)) : undefined;
  if (!info?.isFile) return undefined;
  const isProgram = !!(info.mode! & 0o100);
  const text = (isTrusted || !links.length) && info.size <= 1024 * 1024 &&
    toByteString(Deno.readFileSync(end!));
  const why = text === false || text.includes("\0")
    ? "it is no script, or is a link that is not followed"
    : (holdsKey(text) || looksSecret(basename(path), text)) && "it may hold a secret";
  if (!isProgram) return why || !isWithin(end!, common) ? undefined : ["write", text as Bytes];
  return why ? failing(name, why) : ["program", (text as Bytes).replace(SHRUG, "$&; exit 1")];
}

/** `path` is set if they lie in the project. Otherwise `files` has them, by their paths from the folder. */
export function hooksOf(
  host: HostRepository,
  pair: Pair,
): { path?: string; files: Record<Bytes, GivenHook> } {
  const { worktree, common } = host.repository;
  const folder = folderOf(host, pair.isTrusted);
  if (isWithin(folder, worktree) && !isWithin(folder, common)) {
    return { path: relative(worktree, folder) || ".", files: {} };
  }
  const [{ steps }, files]: [{ steps: string[] }, Record<Bytes, GivenHook>] = [route(folder), {}];
  const linked = linkTarget(folder) && resolve(dirname(folder), linkTarget(folder)!);
  if (
    linked && steps.some((it) => it !== worktree && isWithin(it, worktree) && !isWithin(it, common))
  ) {
    return { path: relative(worktree, linked), files };
  }
  if (pair.isAgents || linked && !pair.isTrusted) return { files };
  walk(folder, MAX_FILES, (entry, above) => {
    const path = join(above, entry.name);
    const name = relative(folder, path);
    const hook = !entry.isDirectory && !name.endsWith(".sample") && hookAt(path, name, pair);
    if (hook) files[toByteString(name)] = hook;
    return entry.name !== ".git";
  });
  return { files };
}
