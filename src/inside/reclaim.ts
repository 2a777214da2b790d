/** What is put right after each command. */

import { describeError } from "../../lib/errors.ts";
import { warn } from "../../lib/report.ts";
import { capture } from "./jobs.ts";
import { flushAll, hasExcludes, hasMirrors, mention } from "../workspace/sync/flush.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { mentionChanged } from "../workspace/covers/unguarded.ts";

/**
 * Arguments: uid:gid, a time in seconds, then folders. Root's older files are not the sandbox's work.
 * The time is that of the inode, since tar and npm set the other one. Busybox's find cannot test it.
 */
const RECLAIM = `owner=$1 since=$2
shift 2
if find / -maxdepth 0 -newerct @0 >/dev/null 2>&1; then
  exec find "$@" -user 0 -newerct "@$since" -exec chown -h "$owner" {} +
fi
exec find "$@" -user 0 -exec sh -c 'owner=$1 since=$2
  shift 2
  times=$(stat -c %Z "$@") || exit
  for time in $times; do
    [ "$time" -lt "$since" ] || printf "%s\\0" "$1"
    shift
  done | xargs -0 -r chown -h "$owner"' sh "$owner" "\${since%.*}" {} +`;

export function reclaimArgv(owner: string, since: string, folders: readonly string[]): string[] {
  return ["/bin/sh", "-c", RECLAIM, "sh", owner, (Date.parse(since) / 1000).toFixed(3), ...folders];
}

/** Under a root daemon, what root makes inside is root's on the host, and the user cannot edit it. */
export async function reclaimFiles(sandbox: Sandbox): Promise<void> {
  const { record: { engine, account, binds, createdAt }, slot: { host } } = sandbox;
  const folders = binds.filter(({ readonly, isVolume }) => !readonly && !isVolume).map((
    { target },
  ) => target);
  if (engine.rootless || engine.remote || host.uid === 0 || account.uid !== 0 || !folders.length) {
    return;
  }
  const argv = reclaimArgv(`${host.uid}:${host.gid}`, createdAt, folders);
  const limits = { maxBytes: 1024 * 1024, timeoutMs: 600_000 };
  await capture(sandbox, { argv, env: {} }, limits).catch((error) => {
    const reason = describeError(error).replace(/^.*? status \d+: /, "").split("\n")[0];
    warn(`some files made inside still belong to root: ${reason}`);
  });
}

/** `since` is when the command began, if that was before this process did. */
export async function afterCommand(sandbox: Sandbox, since?: number): Promise<void> {
  await reclaimFiles(sandbox);
  const flushing = flushAll(sandbox).then((it) => mention(sandbox, it));
  // Only a copy's edits, and a repository that was made meanwhile, have yet to arrive.
  if (hasMirrors(sandbox) || !Object.keys(sandbox.record.gitVolumes ?? {}).length) await flushing;
  if (hasExcludes(sandbox)) await (await import("../workspace/covers/exposure.ts")).mentionExposed(sandbox);
  await Promise.all([flushing, mentionChanged(sandbox, since)]);
}
