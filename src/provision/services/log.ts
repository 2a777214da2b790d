/** What a service has written. Whoever talks to it can choose some of that, so it is only text. */

import { signal, start } from "../../../lib/process.ts";
import { printableOutput } from "../../../lib/text.ts";
import type { Engine } from "../../engine/engine.ts";
import { logArgv } from "../../engine/services.ts";

const TAIL_LINES = 15;
const TAIL_CHARACTERS = 3000;

/** Gives both of its streams to `sink`. Says whether the engine could read the log. */
export async function readLog(
  engine: Engine,
  container: string,
  options: { tail?: number; follows?: boolean },
  sink: (text: string) => void,
): Promise<boolean> {
  const argv = logArgv(engine, container, options);
  const child = start(argv, { stdin: "null", stdout: "piped", stderr: "piped" });
  const pass = async (stream: ReadableStream<Uint8Array>) => {
    const decoder = new TextDecoder();
    for await (const chunk of stream) {
      sink(printableOutput(decoder.decode(chunk, { stream: true })));
    }
  };
  await Promise.all([pass(child.stdout), pass(child.stderr)])
    .finally(() => options.follows && signal(child, "SIGTERM"));
  return (await child.status).success;
}

/** Indented, so that no line of it passes for one of ours. */
export function quoted(text: string): string {
  return text.slice(-TAIL_CHARACTERS).trimEnd().replace(/^/gm, "  | ");
}

/** A sentence for the end of a message. */
export async function endOfLog(engine: Engine, container: string): Promise<string> {
  let tail = "";
  const keep = (text: string) => void (tail = (tail + text).slice(-TAIL_CHARACTERS));
  await readLog(engine, container, { tail: TAIL_LINES }, keep);
  return tail.trim() ? `Its log ends:\n${quoted(tail)}` : "Its log is empty.";
}
