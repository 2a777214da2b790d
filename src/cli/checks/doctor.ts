import { print, printJson, progress } from "../../../lib/report.ts";
import { examineMachine } from "../../selftest/doctor.ts";
import { openRuntime } from "./machine.ts";
import type { Handler } from "../invocation/options.ts";

const COLOURS = { ok: "green", note: "yellow", lack: "red" } as const;

export const doctor: Handler = async (options) => {
  const { host, choice } = await openRuntime(options);
  if (!options.json) progress("Trying this machine with throwaway sandboxes");
  const findings = await examineMachine(host, choice);
  const ready = !findings.some(({ status }) => status === "lack");
  if (options.json) printJson({ ready, findings });
  else {
    for (const { id, status, detail, remedy } of findings) {
      print(`${id.padEnd(10)} ${detail.replaceAll("\n", `\n${" ".repeat(16)}`)}`, {
        text: status.padEnd(4),
        colour: COLOURS[status],
      });
      if (remedy) print(`${" ".repeat(16)}${remedy}`);
    }
    print(
      ready
        ? "\nThis machine is ready. `sandbox selftest` proves it."
        : "\nSandboxes cannot run until that is put right.",
    );
  }
  return ready ? 0 : 1;
};
