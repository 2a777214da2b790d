/** Each command's handler, loaded only when it is called unless it is `run`, and the role that it runs in. */

import { setVerbosity } from "../../lib/report.ts";
import { showWaits } from "../../lib/waiting.ts";
import { assumeRole, type Role } from "../host/permissions.ts";
import type { Handler, Invocation } from "./invocation/options.ts";
import { run, shell } from "./lifecycle/run.ts";
import { currentHost } from "../host/user.ts";
import { Slot } from "../sandbox/sandbox.ts";
import { requireOwnSandbox } from "./invocation/context.ts";

type Entry = [load: () => Handler | Promise<Handler>, role?: Role];

const HANDLERS: Record<string, Entry> = {
  run: [() => run],
  shell: [() => shell],
  up: [async () => (await import("./lifecycle/up.ts")).up],
  stop: [async () => (await import("./lifecycle/down.ts")).stop],
  down: [async () => (await import("./lifecycle/down.ts")).down],
  "docker load": [async () => (await import("./lifecycle/docker_load.ts")).load],
  adopt: [async () => (await import("./lifecycle/down.ts")).adopt],
  status: [async () => (await import("./status/mod.ts")).status],
  ls: [async () => (await import("./status/ls.ts")).ls],
  clean: [async () => (await import("./status/ls.ts")).clean],
  selftest: [async () => (await import("./checks/selftest.ts")).selftest],
  doctor: [async () => (await import("./checks/doctor.ts")).doctor],
  init: [async () => (await import("./config/init.ts")).init],
  "container add": [async () => (await import("./config/container.ts")).add, "offline"],
  "config check": [async () => (await import("./config/commands.ts")).check, "offline"],
  "config show": [async () => (await import("./config/commands.ts")).show, "offline"],
  "config import": [async () => (await import("./config/commands.ts")).convert, "offline"],
  "config schema": [async () => (await import("./config/commands.ts")).schema, "offline"],
  trust: [async () => (await import("./config/trust.ts")).trust],
  build: [async () => (await import("./lifecycle/build.ts")).build],
  "net log": [async () => (await import("./network/log.ts")).log, "offline"],
  "net watch": [async () => (await import("./network/watch.ts")).watch],
  "net allow": [async () => (await import("./network/rules.ts")).allow],
  "net deny": [async () => (await import("./network/rules.ts")).deny],
  "net forget": [async () => (await import("./network/rules.ts")).forget],
  "net helper install": [async () => (await import("./network/helper.ts")).install],
  "net helper status": [async () => (await import("./network/helper.ts")).status],
  "net helper uninstall": [async () => (await import("./network/helper.ts")).uninstall],
  "port add": [async () => (await import("./network/port.ts")).add],
  "port rm": [async () => (await import("./network/port.ts")).remove],
  "port ls": [async () => (await import("./network/port.ts")).list],
  diff: [async () => (await import("./workspace/diff.ts")).diff],
  undo: [async () => (await import("./workspace/undo.ts")).undo],
  sync: [async () => (await import("./workspace/promotion.ts")).sync],
  review: [async () => (await import("./workspace/review.ts")).review],
  accept: [async () => (await import("./workspace/review.ts")).accept],
  conflicts: [async () => (await import("./workspace/conflicts.ts")).list],
  "conflicts resolve": [async () => (await import("./workspace/conflicts.ts")).resolve],
  agent: [async () => (await import("./sessions/agent.ts")).agent, "agent"],
  mcp: [async () => (await import("./sessions/mcp.ts")).serve],
  "mcp show-merged": [async () => (await import("./sessions/mcp.ts")).showMerged],
  sessions: [async () => (await import("./sessions/commands.ts")).sessions],
  logs: [async () => (await import("./sessions/commands.ts")).logs],
  wait: [async () => (await import("./sessions/wait.ts")).wait],
  discard: [async () => (await import("./sessions/commands.ts")).discard, "offline"],
  completions: [async () => (await import("./parse/completions.ts")).completions, "offline"],
  __supervise: [async () => (await import("./background.ts")).supervise],
  __gateway: [async () => (await import("./background.ts")).gateway],
  __prune: [async () => (await import("./background.ts")).prune],
  __copy: [async () => (await import("./background.ts")).copy, "offline"],
  __companion: [async () => (await import("./background.ts")).companion],
};

/** These use the project's sandbox, so one of an earlier release must first be stopped and migrated. */
const NEEDS_SANDBOX =
  /^(run|shell|up|docker load|agent|mcp.*|net (watch|allow|deny|forget)|port (add|rm)|undo|sync|review|accept|conflicts.*)$/;

const ENDS_SANDBOXES = ["stop", "down", "adopt", "clean"];

/** Our own background processes take no flags, and are smaller without the parser. */
export function backgroundCall(
  [name = "", ...operands]: readonly string[],
): Invocation | undefined {
  if (!name.startsWith("__") || !Object.hasOwn(HANDLERS, name)) return undefined;
  return { command: name, options: {}, operands };
}

export async function execute(call: Invocation): Promise<number> {
  const { command, options, operands } = call;
  const [load, role = "command"] = HANDLERS[command]!;
  const handler = await load();
  // That format is read with the help of Compose and of the engine.
  assumeRole(role === "offline" && options.from === "devcontainer" ? "command" : role);
  setVerbosity(options.verbose ? "verbose" : options.quiet ? "quiet" : "normal");
  showWaits(!command.startsWith("__"));
  if (NEEDS_SANDBOX.test(command) || options.running) requireOwnSandbox();
  const mayMigrate = ENDS_SANDBOXES.includes(command) && !options.dryRun &&
    Slot.all(currentHost()).some((slot) => slot.loadIfReadable()?.record.unusable);
  if (mayMigrate && await (await import("./invocation/upgrade.ts")).upgradeBefore(call)) return 0;
  options.makesWorktree = /^(run|shell|up|agent|mcp)$/.test(command);
  return await handler(options, operands) ?? 0;
}
