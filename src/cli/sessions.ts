/** `sessions`, `logs` and `discard`. */

import { UsageError } from "../../lib/errors.ts";
import { lstat } from "../../lib/files.ts";
import { join } from "../../lib/path.ts";
import { print, printJson, progress, writeAll } from "../../lib/report.ts";
import { byteSize, printable, table } from "../../lib/text.ts";
import { sleep } from "../../lib/time.ts";
import { openPlainly, type StoredSession } from "../sessions/record.ts";
import { discardSession, findSession, listSessions, sessionIn } from "../sessions/store.ts";
import type { Handler, Options } from "./options.ts";
import { sessionRoots } from "./session_roots.ts";

export const sessions: Handler = async (options) => {
  const all = listSessions(await sessionRoots(options)).map(({ record, folder, state }) => {
    const { id, kind, project, name, container, agent, model, startedAt, endedAt, exitCode } =
      record;
    return {
      id,
      kind,
      state,
      project,
      name,
      container,
      agent,
      model,
      startedAt,
      endedAt,
      exitCode,
      folder,
    };
  });
  if (options.json) return printJson({ sessions: all });
  if (!all.length) {
    return print("There are no sessions. `sandbox agent` and `sandbox mcp` make them.");
  }
  print(table([
    ["ID", "KIND", "STATE", "MODEL", "PROJECT"],
    ...all.map(({ id, kind, state, exitCode, model, project }) =>
      [id, kind, exitCode ? `${state} (${exitCode})` : state, model ?? "-", project].map(String)
    ),
  ]));
};

/** The session that the folder or the first operand names, and the operands that are left. */
async function select(options: Options, operands: string[]): Promise<[StoredSession, ...string[]]> {
  if (options.sessionDir) return [sessionIn(options.sessionDir), ...operands];
  const [part, ...rest] = operands;
  if (part !== undefined) return [findSession(await sessionRoots(options), part), ...rest];
  throw new UsageError("name a session, or its --session-dir", "`sandbox sessions` lists them.");
}

async function showLog(session: StoredSession, name: string, follows: boolean): Promise<void> {
  using file = openPlainly(session.folder, name, { read: true });
  const [decoder, buffer] = [new TextDecoder(), new Uint8Array(64 * 1024)];
  for (let isLast = false; !isLast;) {
    isLast = !follows || session.state !== "running";
    for (let size; (size = file.readSync(buffer)) !== null;) {
      const text = decoder.decode(buffer.subarray(0, size), { stream: true });
      writeAll(Deno.stdout, new TextEncoder().encode(printable(text.replaceAll("\r\n", "\n"))));
    }
    if (!isLast) await sleep(200);
  }
}

export const logs: Handler = async (options, operands) => {
  const [session, name] = await select(options, operands);
  const names = [...session.logs.keys()];
  if (name === undefined && !options.follow) {
    const logs = [...session.logs].map(([name, file]) => {
      const path = join(session.folder, file);
      return { name, bytes: lstat(path)?.size ?? 0, path };
    });
    return options.json ? printJson({ logs }) : print(
      table([["LOG", "SIZE", "FILE"], ...logs.map((it) => [it.name, byteSize(it.bytes), it.path])]),
    );
  }
  const file = session.logs.get(name ?? "");
  if (!file) {
    const problem = name ? `the session has no log ${name}` : "name the log to follow";
    throw new UsageError(`${problem}; there is ${names.join(", ")}`);
  }
  await showLog(session, file, options.follow ?? false);
};

export const discard: Handler = async (options, operands) => {
  const [first, ...parts] = await select(options, operands);
  const roots = await sessionRoots(options);
  // Found by its id, a session also loses its link under the root.
  const listed = listSessions(roots).find(({ folder }) => folder === first.folder);
  const chosen = [listed ?? first, ...parts.map((part) => findSession(roots, part))];
  for (const session of chosen) {
    if (!options.dryRun) discardSession(session);
    progress(`${options.dryRun ? "Would discard" : "Discarded"} the session ${session.record.id}`);
  }
  if (options.json) printJson({ discarded: chosen.map(({ record }) => record.id) });
};
