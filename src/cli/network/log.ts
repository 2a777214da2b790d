/** `net log`, and the line that follows a command which met denials. */

import { Failure, UsageError } from "../../../lib/errors.ts";
import { matchesName } from "../../../lib/glob.ts";
import { some } from "../../../lib/wording.ts";
import type { Tool } from "../../config/model.ts";
import { loginVariable } from "../../config/resolve/tools.ts";
import { lstat } from "../../../lib/files.ts";
import { print, printJson, progress, warn } from "../../../lib/report.ts";
import { byteSize, commandLine, printableLine, table } from "../../../lib/text.ts";
import { sleep } from "../../../lib/time.ts";
import type { LogRecord } from "../../network/gateway/conn_log.ts";
import { TRAFFIC_LOG } from "../../network/gateway/protocol.ts";
import {
  BEGINNING,
  destinationOf,
  isDenied,
  parseRecords,
  type Position,
  readSince,
  suggestRules,
  summarise,
} from "../../network/gateway/traffic.ts";
import { again, type Context, openProject } from "../invocation/context.ts";
import type { Handler } from "../invocation/options.ts";
import { GIT_REMOTE } from "../../workspace/remotes/slices.ts";
import { brokeredSecrets, UPLINK } from "../../network/slices.ts";

const MAX_NAMED = 5;

/** What an agent asks for by itself, such as metrics. A rule for that would not help the user. */
function isBackground(record: LogRecord, tools: readonly Tool[]): boolean {
  const { "sandbox.host": host, "sandbox.rule": rule } = record;
  return tools.some(({ name, background = [] }) =>
    rule.startsWith(`secrets.${loginVariable(name)}`) ||
    background.some((it) => matchesName(it, host))
  );
}

function reportDistrust(records: readonly LogRecord[]): void {
  const hosts = records.filter((it) => it["sandbox.rule"] === "untrusted")
    .map((it) => it["sandbox.host"]);
  if (!hosts.length) return;
  warn(
    `a program inside refused the certificate of ${some([...new Set(hosts)])}. The sandbox's own ` +
      "authority signs for a host that has a key or a rule by path, and that program has its own " +
      "list of authorities. Point it at the file that $SSL_CERT_FILE names inside.",
  );
}

export function reportDenials(context: Context, since: Position, tools: readonly Tool[]): void {
  const records = parseRecords(readSince(context.slot.path(TRAFFIC_LOG), since).lines);
  reportDistrust(records);
  const denied = records.filter((it) => isDenied(it) && !isBackground(it, tools));
  if (!denied.length) return;
  const hosts = [
    ...new Set(
      denied.map((it) =>
        it["sandbox.operation"] ? `a git ${it["sandbox.operation"]}` : destinationOf(it)
      ),
    ),
  ];
  const wanted = suggestRules(denied).slice(0, MAX_NAMED);
  const more = hosts.length > MAX_NAMED ? ` and ${hosts.length - MAX_NAMED} more` : "";
  const next = wanted.length
    ? `To allow: ${again(context, "net allow")} ${commandLine(wanted)}`
    : `To see why: ${again(context, "net log")} --denied`;
  progress(`sandbox refused ${hosts.slice(0, MAX_NAMED).join(", ")}${more}. ${next}`);
}

/** Fixed widths, so that lines which come later fit under the earlier ones. */
function row(cells: readonly string[]): string {
  return cells.map((cell, index) => cell.padEnd([8, 6, 7, 9, 9, 16, 0][index]!)).join("  ");
}

/** A ref's name is the agent's text. */
function describeGit(record: LogRecord): string {
  const { "sandbox.operation": operation, "sandbox.remote": remote, "sandbox.reason": why } =
    record;
  const ref = record["sandbox.ref"]?.replace(/^refs\/(heads\/)?/, "");
  return printableLine(`${operation} ${remote}${ref ? ` ${ref}` : ""}${why ? `: ${why}` : ""}`);
}

function describe(record: LogRecord): string {
  const time = new Date(record.ts * 1000).toTimeString().slice(0, 8);
  const destination = record["sandbox.operation"]
    ? `${destinationOf(record)} ${describeGit(record)}`
    : `${destinationOf(record)}${record.conn_state === "S0" ? " (no answer)" : ""}`;
  return row([
    time,
    record["sandbox.action"],
    record.service ?? record.proto,
    byteSize(record.orig_bytes),
    byteSize(record.resp_bytes),
    record["sandbox.rule"],
    destination,
  ]);
}

export const log: Handler = async (options) => {
  const { follow, denied, summary, suggest, json } = options;
  if ([follow, summary, suggest].filter(Boolean).length > 1) {
    throw new UsageError("choose one of --follow, --summary and --suggest");
  }
  const { slot } = await openProject(options);
  const path = slot.path(TRAFFIC_LOG);
  const sandbox = slot.load();
  const hasGateway = sandbox?.read(UPLINK)?.isDiverted || brokeredSecrets(sandbox).length ||
    sandbox?.read(GIT_REMOTE);
  if (!hasGateway && !lstat(path)) {
    throw new Failure(
      "no traffic is logged here",
      'A sandbox keeps a log in the network modes "audit" and "filter", and for [secrets] and git remotes.',
    );
  }
  const read = (position: Position) => {
    const next = readSince(path, position);
    return { ...next, records: parseRecords(next.lines).filter((it) => !denied || isDenied(it)) };
  };
  let { records, position } = read(BEGINNING);
  if (suggest) {
    const allow = suggestRules(records);
    return json ? printJson({ allow }) : print(
      `[network]\nmode = "filter"\nallow = [\n${
        allow.map((it) => `  ${JSON.stringify(it)},\n`).join("")
      }]`,
    );
  }
  if (summary) {
    const hosts = summarise(records);
    const rows = hosts.map((
      it,
    ) => [it.host, `${it.allowed}`, `${it.denied}`, byteSize(it.sent), byteSize(it.received)]);
    return json
      ? printJson({ hosts })
      : print(table([["HOST", "ALLOWED", "DENIED", "SENT", "RECEIVED"], ...rows]));
  }
  if (!json) print(row(["TIME", "ACTION", "SERVICE", "SENT", "RECEIVED", "RULE", "DESTINATION"]));
  while (true) {
    if (records.length) {
      print(records.map((record) => json ? JSON.stringify(record) : describe(record)).join("\n"));
    }
    if (!follow || !lstat(slot.folder)) return;
    await sleep(200);
    ({ records, position } = read(position));
  }
};
