/** Runs `commands.up` and `commands.start`, each until it has succeeded. */

import { encode } from "../../../lib/bytes.ts";
import { describeError, Failure } from "../../../lib/errors.ts";
import { isQuiet, progress, writeAll } from "../../../lib/report.ts";
import { printableOutput, shellQuote } from "../../../lib/text.ts";
import type { Config } from "../../config/model.ts";
import { afterCommand } from "../../inside/reclaim.ts";
import { freshVariables } from "../../sandbox/variables.ts";
import { flush } from "../../workspace/sync/flush.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { jobOf, runPiped } from "../../inside/jobs.ts";
import { withSudo } from "./sudo.ts";
import { runAsRoot } from "../../inside/runner.ts";

const RETRY = "Correct it and start again: it runs until it has succeeded.";

async function runStep(sandbox: Sandbox, config: Config, key: string, text: string): Promise<void> {
  progress(`Running ${key}: ${text.trim()}`);
  await flush(sandbox);
  const decoder = new TextDecoder();
  let tail = "";
  const sink = (chunk: Uint8Array) => {
    const shown = printableOutput(decoder.decode(chunk, { stream: true }));
    if (isQuiet()) tail = (tail + shown).slice(-2000);
    else writeAll(Deno.stderr, encode(shown));
  };
  const variables = freshVariables(config, sandbox.slot.host);
  const argv = sandbox.record.account.uid === 0 ? ["/bin/sh", "-c", text] : withSudo(text);
  const job = jobOf(sandbox, { argv, variables, cwd: config.commands.workdir });
  const code = await runPiped(sandbox, job, sink);
  await afterCommand(sandbox);
  if (code === 0) return;
  throw new Failure(
    `${key} failed with status ${code}${tail && `:\n${tail.trimEnd()}`}`,
    RETRY,
  );
}

/** The user approved its text alone, so nothing that the agent can write may steer it. */
async function runRootStep(sandbox: Sandbox, text: string): Promise<void> {
  progress(`Running commands.root: ${text.trim()}`);
  const script = `PATH=/usr/sbin:/usr/bin:/sbin:/bin; cd /
exec env -i PATH=$PATH HOME=/ DEBIAN_FRONTEND=noninteractive /bin/sh -c ${
    shellQuote(text)
  } </dev/null >&2`;
  await runAsRoot(sandbox, script).catch((error) => {
    throw new Failure(describeError(error).replace(/^.*? failed/, "commands.root failed"), RETRY);
  });
}

export async function setUp(sandbox: Sandbox, config: Config): Promise<void> {
  const { root, up, start } = config.commands;
  if (sandbox.record.stage !== "set-up") {
    // In a snapshot these are plain folders. One that cannot be made shows in the command that needs it.
    if (sandbox.isSnapshot && config.volumes.length) {
      const argv = ["mkdir", "-p", ...config.volumes];
      await runPiped(sandbox, jobOf(sandbox, { argv, variables: {} }), () => {});
    }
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
