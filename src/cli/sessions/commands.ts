/** `sessions`, `logs` and `discard`. */

import { encode } from "../../../lib/bytes.ts";
import { UsageError } from "../../../lib/errors.ts";
import { lstat } from "../../../lib/files.ts";
import { join } from "node:path";
import { print, printJson, progress, warn, writeAll } from "../../../lib/report.ts";
import { byteSize, printable, table } from "../../../lib/text.ts";
import { sleep } from "../../../lib/time.ts";
import { assumeRole } from "../../host/permissions.ts";
import type { DetachedRun } from "../../provision/detached/run.ts";
import { describeEnding, follow, glanceAt } from "../../sessions/detached.ts";
import { openPlainly, type StoredSession } from "../../sessions/record.ts";
import { discardSession, findSession, listSessions, sessionIn } from "../../sessions/store.ts";
import { openMachine } from "../invocation/context.ts";
import type { Handler, Options } from "../invocation/options.ts";
import { sessionRoots } from "../config/session_roots.ts";

function summaryOf({ record, folder, state, end, run }: StoredSession) {
  const { id, kind, project, name, container, agent, model, startedAt } = record;
  const detached = run && { command: run.record.command, ending: run.ending?.how };
  const about = { id, kind, state, project, name, container, agent, model, startedAt };
  return { ...about, ...end, ...detached, folder };
}

function stateCell({ state, end: { exitCode }, run }: StoredSession): string {
  const how = run?.ending?.how;
  if (how === "timeout" || how === "lost") return how;
  return exitCode ? `${state} (${exitCode})` : state;
}

export const sessions: Handler = async (options) => {
  const all = listSessions(await sessionRoots(options));
  await Promise.all(all.map(({ run }) => run && glanceAt(run)));
  if (options.json) return printJson({ sessions: all.map(summaryOf) });
  if (!all.length) {
    return print("There are no sessions. `sandbox run --detach`, `agent` and `mcp` make them.");
  }
  print(table([
    ["ID", "KIND", "STATE", "MODEL", "PROJECT", "NAME", "COMMAND"],
    ...all.map((it) => {
      const { id, kind, model, project, name } = it.record;
      return [id, kind, stateCell(it), model, project, name, it.run?.title]
        .map((cell) => String(cell ?? "-"));
    }),
  ]));
};

/** The session that the folder or the first operand names, and the operands that are left. */
async function select(options: Options, operands: string[]): Promise<[StoredSession, ...string[]]> {
  if (options.sessionDir) return [sessionIn(options.sessionDir), ...operands];
  const [part, ...rest] = operands;
  if (part !== undefined) return [findSession(await sessionRoots(options), part), ...rest];
  throw new UsageError("name a session, or its --session-dir", "`sandbox sessions` lists them.");
}

/** Prints bytes as text that a terminal cannot act on. Without any, it lets out what it has held back. */
function textPrinter(): (bytes?: Uint8Array) => void {
  const decoder = new TextDecoder();
  let held = "";
  return (bytes) => {
    const text = held + decoder.decode(bytes, { stream: !!bytes });
    held = bytes && text.endsWith("\r") ? "\r" : "";
    const shown = text.slice(0, text.length - held.length).replaceAll("\r\n", "\n");
    writeAll(Deno.stdout, encode(printable(shown)));
  };
}

async function showOutput(run: DetachedRun, follows: boolean): Promise<void> {
  const show = textPrinter();
  let offset = 0;
  const showNews = () => {
    for (let piece; (piece = run.output.read(offset)); offset = piece.start + piece.bytes.length) {
      const dropped = piece.start - offset;
      if (dropped) warn(`${byteSize(dropped)} of output went over the limit, and is left out here`);
      show(piece.bytes);
    }
  };
  const ending = follows ? await follow(run, showNews) : (await glanceAt(run), run.ending);
  showNews();
  show();
  if (ending && (ending.exitCode || !ending.isWhole)) {
    progress(`The command ${describeEnding(ending)}.`);
  }
}

async function showLog(session: StoredSession, name: string, follows: boolean): Promise<void> {
  using file = openPlainly(session.folder, name, { read: true });
  const [show, buffer] = [textPrinter(), new Uint8Array(64 * 1024)];
  for (let isLast = false; !isLast;) {
    isLast = !follows || session.state !== "running";
    for (let size; (size = file.readSync(buffer)) !== null;) show(buffer.subarray(0, size));
    if (!isLast) await sleep(200);
  }
  show();
}

export const logs: Handler = async (options, operands) => {
  if (options.service !== undefined) {
    return (await import("./service_log.ts")).serviceLog(options, operands);
  }
  const [session, name] = await select(options, operands);
  const { run } = session;
  if (run) {
    // This takes the project off PATH before an engine is looked for.
    if (options.sessionDir) await openMachine(options);
    if (name !== undefined && name !== "output") {
      throw new UsageError(`the session has no log ${name}; there is output`);
    }
    if (!options.json || name || options.follow) return showOutput(run, options.follow ?? false);
    await glanceAt(run);
    const { size, folder } = run.output;
    return printJson({ logs: [{ name: "output", bytes: size, path: folder }] });
  }
  assumeRole("offline");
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
