/** Runs a secret's command on the host, out of every agent's reach. What it prints is never shown. */

import { Failure } from "../../../lib/errors.ts";
import { ifReadable } from "../../../lib/files.ts";
import { type Argv, collect, OverLimit, signal, start } from "../../../lib/process.ts";
import { progress } from "../../../lib/report.ts";
import { commandLine, printableLine } from "../../../lib/text.ts";
import { within } from "../../../lib/time.ts";
import type { Config } from "../../config/model.ts";
import { AgentFolders } from "../../host/agent_folders.ts";
import type { Host } from "../../host/user.ts";
import { isKey } from "../gateway/protocol.ts";
import { saveModes } from "../../inside/terminal/own_terminal.ts";
import { Slot } from "../../sandbox/sandbox.ts";

/** Time to find a password or a hardware key. */
const TIMEOUT_MS = 120_000;
const MAX_BYTES = 16 * 1024;

type Machine = Pick<Host, "home" | "env">;

/** What this sandbox's agent can write, and those of the sandboxes that exist, as they were made. */
export function agentFolders(
  { project, workspace, mounts }: Pick<Config, "project" | "workspace" | "mounts">,
  host: Host,
): string[] {
  const records = Slot.all(host).flatMap((slot) => slot.loadIfReadable()?.record ?? []);
  const shared = [
    workspace,
    ...mounts,
    ...records.flatMap(({ workspace, askedBinds }) => [workspace, ...askedBinds]),
  ];
  return [project, ...shared.filter(({ readonly }) => !readonly).map(({ source }) => source)];
}

function locate(name: string, path: string, home: string): string | undefined {
  const candidates = name.includes("/")
    ? [name.replace(/^~(?=\/)/, () => home)]
    : path.split(":").map((folder) => `${folder}/${name}`);
  return candidates.find((candidate) => {
    const found = ifReadable(() => Deno.statSync(candidate));
    return candidate.startsWith("/") && found?.isFile && found.mode! & 0o111;
  });
}

/** The words of a script's `#!` line. */
function interpreterOf(program: string): string[] {
  const head = new Uint8Array(256);
  ifReadable(() => {
    using file = Deno.openSync(program);
    file.readSync(head);
  });
  return /^#!([^\n\0]*)/.exec(new TextDecoder().decode(head))?.[1]?.trim().split(/\s+/) ?? [];
}

/** What it printed, or why that is of no use. */
async function outputOf(
  argv: Argv,
  env: Record<string, string>,
  timeoutMs: number,
): Promise<{ text: string } | { fault: string }> {
  // Piped input belongs to the user's own command, and a redirected stderr may be a log.
  const [stdin, stderr] = [Deno.stdin, Deno.stderr]
    .map((stream) => stream.isTerminal() ? "inherit" as const : "null" as const);
  const restore = stdin === "inherit" ? await saveModes() : undefined;
  const child = start(argv, { cwd: "/", env, clearEnv: true, stdin, stdout: "piped", stderr });
  const reading = new AbortController();
  const output = child.stdout.pipeThrough(new TransformStream(), { signal: reading.signal });
  try {
    const ended = await within(timeoutMs, Promise.all([child.status, collect(output, MAX_BYTES)]));
    if (!ended) return { fault: `gave no answer in ${timeoutMs / 1000} s` };
    const [{ code }, bytes] = ended;
    if (code !== 0) return { fault: `failed with status ${code}` };
    return { text: new TextDecoder().decode(bytes).trim() };
  } catch (error) {
    if (!(error instanceof OverLimit)) throw error;
    return { fault: `printed more than ${MAX_BYTES / 1024} KiB` };
  } finally {
    signal(child, "SIGKILL");
    reading.abort();
    await child.status;
    // One that is ended at its prompt leaves the echo off.
    await restore?.();
  }
}

export async function keyFromCommand(
  name: string,
  command: Argv,
  host: Machine,
  folders: readonly string[],
  timeoutMs = TIMEOUT_MS,
): Promise<string> {
  const shown = `\`${printableLine(commandLine(command))}\``;
  const failure = (fault: string, remedy: string) =>
    new Failure(`the command of [secrets.${name}], ${shown}, ${fault}`, remedy);
  const writable = new AgentFolders(folders, host.home);
  const env: Record<string, string> = { ...writable.keepOut(host.env), PWD: "/" };
  const [first = "", ...args] = command;
  const program = locate(first, env.PATH!, host.home);
  if (!program) {
    throw failure(
      "names no program that can be run",
      "Install it, or give its absolute path. Folders that an agent can write are not searched.",
    );
  }
  // After `env`, a bare word is a program too.
  const exposed = [program, ...interpreterOf(program), ...args]
    .flatMap((word) => [word, locate(word, env.PATH!, host.home) ?? ""])
    .find((word) => writable.isNamedIn(word));
  if (exposed !== undefined) {
    throw failure(
      `was not run: an agent could change ${printableLine(exposed)}`,
      "Keep the program and its files outside your projects and their writable mounts.",
    );
  }
  progress(`Getting ${name} from ${shown}`);
  const result = await outputOf([program, ...args], env, timeoutMs)
    .catch((error: Error) => ({ fault: `could not be started: ${error.message}` }));
  if ("text" in result && isKey(result.text)) return result.text;
  throw failure(
    "fault" in result
      ? result.fault
      : result.text
      ? "printed something other than one line of plain ASCII"
      : "printed nothing",
    "Nothing was started. Run it yourself to see why: it must print the key and nothing else.",
  );
}
