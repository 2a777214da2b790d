/** Reads the traffic log, and says what it means. */

import { ifPresent } from "../../../lib/files.ts";
import { lines } from "../../../lib/text.ts";
import { formatPolicyRule, ruleForRequest } from "../../config/schema/network_text.ts";
import type { LogRecord } from "./conn_log.ts";

/** A place in the log. It outlasts one rotation. */
export interface Position {
  inode: number | null;
  offset: number;
}

export const BEGINNING: Position = { inode: null, offset: 0 };

export function endOf(path: string): Position {
  const info = ifPresent(() => Deno.statSync(path));
  return info ? { inode: info.ino, offset: info.size } : BEGINNING;
}

/** The whole lines after `position`, and the position after them. */
export function readSince(
  path: string,
  position: Position,
): { lines: string[]; position: Position } {
  const files = [`${path}.1`, path].flatMap((it) => ifPresent(() => Deno.openSync(it)) ?? []);
  const from = files.findIndex((file) => file.statSync().ino === position.inode);
  const result = { lines: [] as string[], position };
  files.forEach((file, index) => {
    using _ = file;
    if (index < from) return;
    const { ino, size } = file.statSync();
    const start = index === from ? position.offset : 0;
    const bytes = new Uint8Array(Math.max(size - start, 0));
    file.seekSync(start, Deno.SeekMode.Start);
    for (let done = 0; done < bytes.length;) {
      done += file.readSync(bytes.subarray(done)) ?? Infinity;
    }
    const whole = bytes.subarray(0, bytes.lastIndexOf(0x0a) + 1);
    result.lines = result.lines.concat(lines(new TextDecoder().decode(whole)));
    result.position = { inode: ino, offset: start + whole.length };
  });
  return result;
}

/** A line that a crash cut short is passed over. */
export function parseRecords(texts: readonly string[]): LogRecord[] {
  return texts.flatMap((text) => {
    try {
      return [JSON.parse(text)];
    } catch {
      return [];
    }
  });
}

export const isDenied = (record: LogRecord): boolean => record["sandbox.action"] === "deny";

/** Where a record's connection or request led. A refused lookup tells no port. */
export function destinationOf(record: LogRecord): string {
  const { "sandbox.host": host, "sandbox.method": method, "sandbox.path": path } = record;
  const port = record.service === "dns" ? undefined : record["id.resp_p"];
  return path ? ruleForRequest(host, port!, method!, path) : formatPolicyRule({ host, port });
}

/** A lookup is nearly always for HTTPS. If it was not, the next refusal names the port. */
function ruleFor(record: LogRecord): string {
  return record.service === "dns"
    ? formatPolicyRule({ host: record["sandbox.host"], port: 443 })
    : destinationOf(record);
}

export interface HostSummary {
  host: string;
  allowed: number;
  denied: number;
  sent: number;
  received: number;
}

export function summarise(records: readonly LogRecord[]): HostSummary[] {
  return [...Map.groupBy(records, (record) => record["sandbox.host"])].map(([host, own]) => ({
    host,
    allowed: own.filter((it) => !isDenied(it)).length,
    denied: own.filter(isDenied).length,
    sent: own.reduce((sum, it) => sum + it.orig_bytes, 0),
    received: own.reduce((sum, it) => sum + it.resp_bytes, 0),
  })).sort((a, b) => b.allowed + b.denied - a.allowed - a.denied || (a.host < b.host ? -1 : 1));
}

/** The rules that would let through what was let through, and what was refused for want of a rule. */
export function suggestRules(records: readonly LogRecord[]): string[] {
  const wanted = records.filter((it) =>
    isDenied(it)
      ? it["sandbox.rule"] === "default"
      : !/^(lan|secrets|untrusted|git\.)/.test(it["sandbox.rule"])
  );
  const connectedTo = new Set(
    wanted.filter(({ service }) => service !== "dns").map((it) => it["sandbox.host"]),
  );
  return [
    ...new Set(
      wanted.filter((it) => it.service !== "dns" || !connectedTo.has(it["sandbox.host"])).map(
        ruleFor,
      ),
    ),
  ].sort();
}
