/** Shares a subscription's login without the means to renew it. */

import { leadsThrough, readText, stat } from "../../lib/files.ts";
import { join } from "../../lib/path.ts";
import { writeAll } from "../../lib/report.ts";
import type { ToolName } from "../config/names.ts";
import { TOOLS } from "../config/tools.ts";
import type { Host } from "../host/user.ts";

export function folderOnHost(name: ToolName, { env, home }: Host): string {
  const { folder } = TOOLS[name];
  const moved = env[folder.variable];
  return moved?.startsWith("/") ? moved : join(home, folder.name);
}

export function loginOnHost(name: ToolName, host: Host): string | undefined {
  const { login } = TOOLS[name];
  const path = login && join(folderOnHost(name, host), login);
  return path && stat(path)?.isFile ? path : undefined;
}

/**
 * A refresh token works once, so a sandbox that used it would log the host out. It stays behind,
 * and so does all else in the file, such as the tokens of MCP servers.
 */
function shareable(text: string): string {
  const { accessToken, expiresAt, scopes, subscriptionType, rateLimitTier } =
    JSON.parse(text).claudeAiOauth ?? {};
  const kept = {
    accessToken,
    refreshToken: null,
    expiresAt,
    scopes,
    subscriptionType,
    rateLimitTier,
  };
  return JSON.stringify(accessToken ? { claudeAiOauth: kept } : {});
}

/** Without a `source`, the copy is emptied. It is written in place, since its inode is mounted. */
export function followLogin(
  source: string | undefined,
  copy: string,
  writable: readonly string[],
): void {
  let text: string;
  try {
    text = shareable(source && !leadsThrough(source, writable) && readText(source) || "{}");
  } catch {
    // The host is in the middle of writing it.
    return;
  }
  const before = readText(copy);
  if (before === undefined || before.trimEnd() === text) return;
  // One write that covers the old content, so that the file is JSON at every moment.
  using file = Deno.openSync(copy, { write: true });
  writeAll(file, new TextEncoder().encode(text.padEnd(before.length)));
}

export function hasExpired(copy: string): boolean {
  return JSON.parse(readText(copy) ?? "{}").claudeAiOauth?.expiresAt < Date.now();
}
