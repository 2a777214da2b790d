/** The machine that the engine is on, in the set-ups whose names have `remote`. */

import { importDebian } from "./images.ts";
import { asRoot, project, UID } from "./mod.ts";

const control = (...args) => asRoot('"$@"', `${import.meta.dirname}/remote_engine`, ...args);

/** A project for a test on such an engine, which is first given the base that it cannot pull here. */
export async function remoteProject(files, options) {
  const box = await project(files, options);
  await importDebian(box, "docker.io/library/debian:12-slim");
  return box;
}

/**
 * Shares "everything", "home" or "home-as-root" until the result is disposed. Otherwise it is
 * "nothing". The last shows every file as root's and lets anyone write, as Docker Desktop can.
 */
export async function sharing(what) {
  await control("share", what);
  return { [Symbol.asyncDispose]: () => control("share", "nothing") };
}

/** Until the result is disposed. "cut" closes every connection, and "freeze" leaves them silent. */
export async function disconnected(how = "cut") {
  await control(how);
  return { [Symbol.asyncDispose]: () => control("mend") };
}

/** docker's containers stop with it, and podman's go on. */
export const restartEngine = () => control("restart");

/** A shell line as root on that machine. */
export const onEngineMachine = (script, ...args) =>
  control("exec", "sh", "-ec", script, "sh", ...args);

/** Until the result is disposed, `folder` is an empty filesystem that ignores case, as macOS's does. */
export async function foldingCase(folder) {
  await asRoot(
    `mkdir -p "$1"; truncate -s 64M "$1.image"; mkntfs -FQq "$1.image" 2>/dev/null
    lowntfs-3g -o ignore_case,allow_other,uid=${UID},gid=${UID} "$1.image" "$1" </dev/null >/dev/null 2>&1`,
    folder,
  );
  return { [Symbol.asyncDispose]: () => asRoot('umount --lazy "$1"', folder) };
}
