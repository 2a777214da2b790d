import { lstat } from "../../lib/files.ts";
import type { Host } from "./user.ts";

export const ZONES = "/usr/share/zoneinfo";

/** The host's time zone as a value of TZ, such as `Europe/Berlin`. Nothing if it has none. */
export function timeZone({ TZ }: Host["env"]): string | undefined {
  const named = TZ?.replace(/^:/, "");
  if (named !== undefined && !named.startsWith("/")) return named || "UTC";
  const path = named ?? "/etc/localtime";
  const info = lstat(path);
  if (!info) return undefined;
  const target = info.isSymlink ? Deno.readLinkSync(path) : path;
  // For a copy, ICU looks for the zone that has the same content.
  return /\/zoneinfo[^/]*\/(?:posix\/)?(.+)$/.exec(target)?.[1] ??
    new Intl.DateTimeFormat().resolvedOptions().timeZone;
}
