/** Each command's handler, loaded only when it is called unless it is `run`, and the role that it runs in. */

import { setVerbosity } from "../../lib/report.ts";
import { assumeRole, type Role } from "../host/permissions.ts";
import type { Handler, Options } from "./options.ts";
import { run, shell } from "./run.ts";

type Entry = [load: () => Handler | Promise<Handler>, role?: Role];

const HANDLERS = {
  run: [() => run],
  shell: [() => shell],
  up: [async () => (await import("./up.ts")).up],
  stop: [async () => (await import("./down.ts")).stop],
  down: [async () => (await import("./down.ts")).down],
  status: [async () => (await import("./status.ts")).status],
  ls: [async () => (await import("./ls.ts")).ls],
  clean: [async () => (await import("./ls.ts")).clean],
  selftest: [async () => (await import("./selftest.ts")).selftest, "selftest"],
  doctor: [async () => (await import("./doctor.ts")).doctor],
  init: [async () => (await import("./init.ts")).init, "offline"],
  "container add": [async () => (await import("./container.ts")).add, "offline"],
  "config check": [async () => (await import("./config.ts")).check, "offline"],
  "config show": [async () => (await import("./config.ts")).show, "offline"],
  "config import": [async () => (await import("./config.ts")).convert, "offline"],
  "config schema": [async () => (await import("./config.ts")).schema, "offline"],
  trust: [async () => (await import("./trust.ts")).trust, "offline"],
  build: [async () => (await import("./build.ts")).build],
  "net log": [async () => (await import("./net_log.ts")).log, "offline"],
  "net allow": [async () => (await import("./net_rules.ts")).allow],
  "net deny": [async () => (await import("./net_rules.ts")).deny],
  "net forget": [async () => (await import("./net_rules.ts")).forget],
  "net helper install": [async () => (await import("./helper.ts")).install],
  "net helper status": [async () => (await import("./helper.ts")).status],
  "net helper uninstall": [async () => (await import("./helper.ts")).uninstall],
  sync: [async () => (await import("./promotion.ts")).sync],
  review: [async () => (await import("./promotion.ts")).review],
  accept: [async () => (await import("./promotion.ts")).accept],
  conflicts: [async () => (await import("./conflicts.ts")).list],
  "conflicts resolve": [async () => (await import("./conflicts.ts")).resolve],
  agent: [async () => (await import("./agent.ts")).agent, "agent"],
  mcp: [async () => (await import("./mcp.ts")).serve, "server"],
  "mcp show-merged": [async () => (await import("./mcp.ts")).showMerged],
  sessions: [async () => (await import("./sessions.ts")).sessions, "offline"],
  logs: [async () => (await import("./sessions.ts")).logs, "offline"],
  discard: [async () => (await import("./sessions.ts")).discard, "offline"],
  completions: [async () => (await import("./completions.ts")).completions, "offline"],
  __supervise: [async () => (await import("./background.ts")).supervise],
  __gateway: [async () => (await import("./background.ts")).gateway, "gateway"],
  __copy: [async () => (await import("./background.ts")).copy, "offline"],
  __relay: [async () => (await import("./background.ts")).relay, "relay"],
} satisfies Record<string, Entry>;

export interface Call {
  command: keyof typeof HANDLERS;
  options: Options;
  operands: string[];
}

export async function execute({ command, options, operands }: Call): Promise<number> {
  const [load, role = "command"]: Entry = HANDLERS[command];
  const handler = await load();
  assumeRole(options.selftest || options.runSelftest ? "selftest" : role);
  setVerbosity(options.verbose ? "verbose" : options.quiet ? "quiet" : "normal");
  return await handler(options, operands) ?? 0;
}
