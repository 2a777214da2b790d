/** Runs `commands.up` and `commands.start`, each until it has succeeded. */

import { encode } from "../../../lib/bytes.ts";
import { Failure } from "../../../lib/errors.ts";
import { isQuiet, progress, writeAll } from "../../../lib/report.ts";
import { printableOutput } from "../../../lib/text.ts";
import type { Config } from "../../config/model.ts";
import { afterCommand, flushFeatures, jobOf } from "../command.ts";
import { freshVariables } from "../../sandbox/variables.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { runPiped } from "../../inside/jobs.ts";
import { inside } from "../../inside/runner.ts";
import { ProgramFailed, run } from "../../../lib/process.ts";
import { joinScripts } from "../../../lib/shell_text.ts";
import rootCommand from "./root_command.sh" with { type: "text" };
import sudo from "./sudo.sh" with { type: "text" };
import withSudo from "./with_sudo.sh" with { type: "text" };

const RETRY = "Correct it and start again: it runs until it has succeeded.";

async function runStep(sandbox: Sandbox, config: Config, key: string, text: string): Promise<void> {
  progress(`Running ${key}: ${text.trim()}`);
  await flushFeatures(sandbox);
  const decoder = new TextDecoder();
  let tail = "";
  const sink = (chunk: Uint8Array) => {
    const shown = printableOutput(decoder.decode(chunk, { stream: true }));
    if (isQuiet()) tail = (tail + shown).slice(-2000);
    else writeAll(Deno.stderr, encode(shown));
  };
  const variables = freshVariables(config, sandbox.slot.host);
  const argv = sandbox.record.account.uid === 0
    ? ["/bin/sh", "-c", text]
    : ["/bin/sh", "-c", joinScripts(withSudo), "sh", joinScripts(sudo), text];
  const job = jobOf(sandbox, { argv, variables, cwd: config.commands.workdir });
  const code = await runPiped(sandbox, job, sink);
  await afterCommand(sandbox);
  if (code === 0) return;
  throw new Failure(
    `${key} failed with status ${code}${tail && `:\n${tail.trimEnd()}`}`,
    RETRY,
  );
}

async function runRootStep(sandbox: Sandbox, text: string): Promise<void> {
  progress(`Running commands.root: ${text.trim()}`);
  await run(await inside(sandbox, "root").argv(rootCommand, [text])).catch((error) => {
    if (!(error instanceof ProgramFailed)) throw error;
    throw new Failure(
      new ProgramFailed(["commands.root"], error.code, error.stderr).message,
      RETRY,
    );
  });
}

export async function setUp(sandbox: Sandbox, config: Config): Promise<void> {
  const { root, up, start } = config.commands;
  if (sandbox.record.stage !== "set-up") {
    if (root) await runRootStep(sandbox, root);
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
