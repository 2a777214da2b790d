/** Finds sessions under their roots. */

import { describeError, Failure, UsageError } from "../../lib/errors.ts";
import { list } from "../../lib/files.ts";
import { join } from "node:path";
import { warn } from "../../lib/report.ts";
import { bullets } from "../../lib/text.ts";
import { lastRoots } from "../config/project/index.ts";
import { currentHost } from "../host/user.ts";
import { ID_PATTERN, StoredSession } from "./record.ts";

function entries(roots: readonly string[]): { id: string; path: string }[] {
  return [...new Set(roots)].flatMap((root) =>
    list(root).filter((id) => ID_PATTERN.test(id)).map((id) => ({ id, path: join(root, id) }))
  ).sort((a, b) => a.id < b.id ? -1 : 1);
}

/** A folder that `--session-dir` named may have gone on to hold another session. */
function readEntry({ id, path }: { id: string; path: string }): StoredSession | undefined {
  const session = StoredSession.read(path);
  // A damaged record of a detached command is met here, where it keeps no other from being listed.
  void session?.run?.record;
  return session?.record.id === id ? session : undefined;
}

/** Each names its project by the place that it has moved to. */
function located(sessions: StoredSession[]): StoredSession[] {
  const roots = lastRoots(currentHost());
  for (const { record } of sessions) record.project = roots.get(record.anchor!) || record.project;
  return sessions;
}

/** Oldest first. */
export function listSessions(roots: readonly string[]): StoredSession[] {
  return located(
    entries(roots).flatMap((entry) => {
      try {
        return readEntry(entry) ?? [];
      } catch (error) {
        warn(describeError(error));
        return [];
      }
    }),
  ).sort((a, b) => a.record.startedAt < b.record.startedAt ? -1 : 1);
}

/** By any part of its id that no other has. */
export function matchSession(roots: readonly string[], part: string): StoredSession | undefined {
  if (!/^[\w-]+$/.test(part)) throw new UsageError(`"${part}" is not part of a session's id`);
  const matches = entries(roots).filter(({ id }) => id.includes(part))
    .flatMap((entry) => readEntry(entry) ?? []);
  if (matches.length < 2) return located(matches)[0];
  throw new UsageError(
    `several sessions match ${part}:\n${
      bullets(matches.slice(-10).map(({ record }) => record.id))
    }`,
    "Give more of the id.",
  );
}

export function findSession(roots: readonly string[], part: string): StoredSession {
  const session = matchSession(roots, part);
  if (!session) throw new Failure(`no session matches ${part}`, "`sandbox sessions` lists them.");
  return session;
}

export function sessionIn(folder: string): StoredSession {
  const session = StoredSession.read(folder);
  if (!session) throw new Failure(`${folder} holds no session`);
  return located([session])[0]!;
}

export function discardSession(session: StoredSession): void {
  if (session.state === "running") {
    const remedy = session.run
      ? "`sandbox wait` waits for it, and `sandbox stop` ends it with its sandbox."
      : "End it first.";
    throw new Failure(`the session ${session.record.id} is still running`, remedy);
  }
  session.erase();
}
