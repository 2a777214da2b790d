/** Who is running us, and where their files are. */

import { Failure } from "../../lib/errors.ts";
import { ifReadable, isWithin, realPath, stat } from "../../lib/files.ts";
import { join } from "node:path";

export interface Host {
  os: typeof Deno.build.os;
  uid: number;
  gid: number;
  home: string;
  env: Record<string, string | undefined>;
  /** Our own folders. None of them is ever mounted. */
  configDir: string;
  stateDir: string;
  cacheDir: string;
}

/** The user's PATH as it was before the project was taken off it. */
let fullPath: string | undefined;

export function currentHost(): Host {
  const env: Host["env"] = { ...Deno.env.toObject(), ...fullPath && { PATH: fullPath } };
  if (!env.HOME?.startsWith("/")) {
    throw new Failure("HOME is not set to an absolute path", "Set it to a folder that you own.");
  }
  const home = realPath(env.HOME);
  const folder = (variable: string, fallback: string) =>
    realPath(
      join(env[variable]?.startsWith("/") ? env[variable] : join(home, fallback), "sandbox"),
    );
  return {
    os: Deno.build.os,
    uid: Deno.uid() ?? 0,
    gid: Deno.gid() ?? 0,
    home,
    env,
    configDir: folder("XDG_CONFIG_HOME", ".config"),
    stateDir: folder("XDG_STATE_HOME", ".local/state"),
    cacheDir: folder("XDG_CACHE_HOME", ".cache"),
  };
}

/** For what must not outlast a boot. Its path is short, since a socket's may have about 100 bytes. */
export function volatileFolder({ env: { XDG_RUNTIME_DIR: own }, uid, os }: Host): string {
  if (own && own.length < 60 && stat(own)?.uid === uid) return realPath(own);
  return realPath(uid === 0 && os === "linux" ? "/run" : "/tmp");
}

/** Which of our own folders a mount of `path` would show, if any. */
export function ownFolderUnder(host: Host, path: string): string | undefined {
  return [host.configDir, host.stateDir, host.cacheDir]
    .find((own) => isWithin(own, path) || isWithin(path, own));
}

/**
 * Takes the project off PATH, for us and for all that we start. Under direnv or `npm run`, the
 * agent could otherwise plant a `git` or `podman` there and have the host run it.
 */
export function dropFromPath(project: string): void {
  const isSafe = (folder: string) =>
    folder.startsWith("/") && !isWithin(folder, project) &&
    ifReadable(() => !isWithin(realPath(folder), project));
  fullPath ??= Deno.env.get("PATH");
  Deno.env.set("PATH", (Deno.env.get("PATH") ?? "").split(":").filter(isSafe).join(":"));
}
