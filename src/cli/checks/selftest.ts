import { Failure } from "../../../lib/errors.ts";
import { print, printJson } from "../../../lib/report.ts";
import type { Config } from "../../config/model.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { Result } from "../../selftest/check.ts";
import { toJunit } from "../../selftest/junit.ts";
import { testRunning, testThrowaways } from "../../selftest/suite.ts";
import { again, openProject } from "../invocation/context.ts";
import { loadConfig } from "../config/load.ts";
import { openRuntime } from "./machine.ts";
import type { Handler, Options } from "../invocation/options.ts";

const COLOURS = { pass: "green", skip: "yellow", fail: "red" } as const;

function report(checks: Result[], { json, junit }: Options): number {
  const total = (status: Result["status"]) => checks.filter((it) => it.status === status).length;
  if (json) printJson({ checks });
  else {
    const width = Math.max(...checks.map(({ id }) => id.length));
    for (const { id, status, detail, remedy } of checks) {
      const indented = (text: string) => text.replaceAll("\n", `\n${" ".repeat(width + 7)}`);
      print(`${id.padEnd(width)}  ${indented(remedy ? `${detail}\n${remedy}` : detail)}`, {
        text: status === "fail" ? "FAIL" : status,
        colour: COLOURS[status],
      });
    }
    print(`\n${total("pass")} passed, ${total("fail")} failed, ${total("skip")} skipped`);
  }
  if (junit) Deno.writeTextFileSync(junit, toJunit(checks));
  return total("fail") ? 1 : 0;
}

export async function checkRunning(
  options: Options,
  sandbox: Sandbox,
  config: Config,
): Promise<number> {
  return report(await testRunning(sandbox, config, options.only), options);
}

export const selftest: Handler = async (options) => {
  if (!options.running) {
    const { host, choice } = await openRuntime(options);
    return report(await testThrowaways(host, choice, options.only), options);
  }
  const context = await openProject(options);
  const sandbox = context.slot.load();
  const [main] = await sandbox?.engine.containers([sandbox.record.containers.main]) ?? [];
  if (!sandbox?.record.running || !main?.isRunning) {
    throw new Failure(
      "this project's sandbox is not running",
      `\`${again(context, "up")} --selftest\` starts it and checks it.`,
    );
  }
  sandbox.record.running.main.pid = main.pid;
  return checkRunning(options, sandbox, (await loadConfig(context)).config);
};
