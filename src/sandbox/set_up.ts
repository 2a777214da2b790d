/** Runs `commands.up` and `commands.start`, each until it has succeeded. */

import { Failure } from "../../lib/errors.ts";
import { isQuiet, progress, writeAll } from "../../lib/report.ts";
import { printable } from "../../lib/text.ts";
import type { Config } from "../config/model.ts";
import { afterCommand } from "./aftercare.ts";
import { freshVariables } from "./environment.ts";
import { flush } from "./flush.ts";
import type { Sandbox } from "./sandbox.ts";
import { runPiped } from "./command.ts";

// deno-lint-ignore no-control-regex
const COLOURS = /\x1b\[[\d;]*[mK]/g;

async function runStep(sandbox: Sandbox, config: Config, key: string, text: string): Promise<void> {
  progress(`Running ${key}: ${text.trim()}`);
  await flush(sandbox);
  const decoder = new TextDecoder();
  let tail = "";
  const sink = (chunk: Uint8Array) => {
    const plain = decoder.decode(chunk, { stream: true }).replace(COLOURS, "");
    const shown = printable(plain.replace(/\r\n?/g, "\n"));
    if (isQuiet()) tail = (tail + shown).slice(-2000);
    else writeAll(Deno.stderr, new TextEncoder().encode(shown));
  };
  const variables = freshVariables(config, sandbox.slot.host);
  const code = await runPiped(sandbox, { argv: ["/bin/sh", "-c", text], variables }, sink);
  await afterCommand(sandbox);
  if (code === 0) return;
  throw new Failure(
    `${key} failed with status ${code}${tail && `:\n${tail.trimEnd()}`}`,
    "Correct it and start again: it runs until it has succeeded.",
  );
}

export async function setUp(sandbox: Sandbox, config: Config): Promise<void> {
  const { up, start } = config.commands;
  if (sandbox.record.stage !== "set-up") {
    if (up) await runStep(sandbox, config, "commands.up", up);
    sandbox.update({ stage: "set-up" });
  }
  // What has run since this start may have left a server behind, so only new commands run.
  const { isReady, started = [] } = sandbox.record.running!;
  const due = start.filter((text) => !started.includes(text));
  if (isReady && !due.length) return;
  for (const text of due) await runStep(sandbox, config, "commands.start", text);
  sandbox.update({
    running: { ...sandbox.record.running!, isReady: true, started: [...started, ...due] },
  });
}
