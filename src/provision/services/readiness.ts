/** Waits until a service that has been started is of use, or says why it will not be. */

import { describeError, Failure } from "../../../lib/errors.ts";
import { commandLine, printable } from "../../../lib/text.ts";
import { sleep } from "../../../lib/time.ts";
import type { Service } from "../../config/model.ts";
import type { ContainerInfo } from "../../engine/engine.ts";
import { execInService } from "../../engine/services.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { endOfLog, quoted } from "./log.ts";
import { servicesOf } from "./slices.ts";

const PAUSE_MS = 250;
/** A check that hangs must leave time for another. */
const MAX_TRY_MS = 30_000;
/** The last try is not cut so short that it could say nothing. */
const MIN_TRY_MS = 5000;
/** As shells and engines say that a program is missing, or is not one. */
const CANNOT_RUN = [126, 127];

/** Gives its container, which was running after the check had passed. */
export async function awaitReady(
  sandbox: Sandbox,
  name: string,
  { ready, readySeconds }: Service,
): Promise<ContainerInfo> {
  const { engine } = sandbox;
  const { container } = servicesOf(sandbox)[name]!;
  const deadline = performance.now() + readySeconds * 1000;
  const failure = async (what: string, remedy: string, said = "") =>
    new Failure(
      `the service ${name} ${what}. ${
        said && `The check said:\n${quoted(printable(said))}\n`
      }${await endOfLog(engine, container)}`,
      `${remedy} \`${sandbox.command(`logs --service ${name}`)}\` prints the whole log.`,
    );
  const check = async (): Promise<{ code?: number; said: string }> => {
    if (!ready) return { code: 0, said: "" };
    const left = Math.round(deadline - performance.now());
    const timeoutMs = Math.min(Math.max(left, MIN_TRY_MS), MAX_TRY_MS);
    return await execInService(engine, container, ready, { timeoutMs, maxBytes: 1024 * 1024 }).then(
      ({ code, stdout, stderr }) => ({ code, said: `${stdout}${stderr}`.trim() }),
      (error) => ({ said: describeError(error) }),
    );
  };
  for (;; await sleep(PAUSE_MS)) {
    const { code, said } = await check();
    const [info] = await engine.containers([container]);
    if (!info?.isRunning) {
      const what = `ended${info ? ` with status ${info.exitCode}` : ""}`;
      throw await failure(what, `Correct [services.${name}] and start again.`);
    }
    if (code === 0) return info;
    if (CANNOT_RUN.includes(code!)) {
      const what = `cannot run its check, ${commandLine(ready!)}`;
      throw await failure(what, `Set services.${name}.ready to what its image has.`, said);
    }
    if (performance.now() > deadline) {
      const remedy = `Correct services.${name}.ready, or raise its ready-timeout.`;
      throw await failure(`was not ready after ${readySeconds} s`, remedy, said);
    }
  }
}
