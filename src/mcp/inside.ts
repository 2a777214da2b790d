/**
 * Runs another image's server in the sandbox itself, from a copy of that image's files. A second
 * container with the workspace would need its own guards. Here the server is one more program of
 * the agent's, and all of this is done with the agent's rights.
 */

import { Failure } from "../../lib/errors.ts";
import { attempt, runPipeline } from "../../lib/process.ts";
import { progress } from "../../lib/report.ts";
import type { Config } from "../config/model.ts";
import { exportArgv, imageProgram } from "../engine/services.ts";
import type { Sandbox } from "../sandbox/sandbox.ts";
import { withContainer } from "../provision/services/attached.ts";
import type { Server } from "./declared.ts";
import { runAsRoot } from "../inside/runner.ts";

const SERVERS = "/opt/tools/servers";

const MAKE_ROOM = `PATH=/usr/bin:/bin:$PATH; umask 022
chmod u+w / 2>/dev/null || :
mkdir -p ${SERVERS}; chmod 1777 ${SERVERS}`;

/**
 * Argument: the folder, which is there only once it is whole. A user cannot make the image's devices.
 * The copy before it may still be running, and so stays.
 */
const UNPACK = `PATH=/usr/bin:/bin:$PATH
[ ! -d "$0" ] || exec cat >/dev/null
drop() { [ ! -e "$1" ] || { chmod -R u+rwX "$1"; rm -rf "$1"; }; }
drop "$0.part"; mkdir "$0.part"
case $(tar --help 2>&1) in
  *--anchored*) set -- --anchored --exclude='dev/*' ;;
  *--exclude*) set -- --exclude='dev/*' ;;
esac
tar -xof - -C "$0.part" "$@"; cat >/dev/null
mv "$0.part" "$0"; touch "$0"
for old in $(ls -dt "\${0%@*}"@* | tail -n +3); do drop "$old"; done`;

/**
 * Arguments: the copy; the image's PATH and folder; how many words are the image's own; the words.
 * Those of the image's words that name a file of it are led into the copy. The image's own loader
 * starts the program, since the sandbox may have another C library.
 */
export const LAUNCH = `root=$1 path=$2 folder=$3 own=$4; shift 4
in_copy() {
  case $1 in /*) found=$root$1 ;; *) found=$root$folder/$1 ;; esac
  for _ in 1 2 3 4 5 6 7 8; do
    [ -L "$found" ] || break
    link=$(readlink "$found")
    case $link in /*) found=$root$link ;; *) found=\${found%/*}/$link ;; esac
  done
  [ -f "$found" ]
}
on_path() {
  case $1 in */*) in_copy "$1"; return ;; esac
  rest=$path:
  while [ "$rest" ]; do in_copy "\${rest%%:*}/$1" && return; rest=\${rest#*:}; done
  return 1
}
on_path "$1" || { printf 'its image has no %s\\n' "$1" >&2; exit 127; }
program=$found
[ "$(head -c 2 "$program")" != '#!' ] || {
  printf '%s is a script, and the sandbox may lack its interpreter. Give the server a command that names both.\\n' "$1" >&2
  exit 126
}
shift
for word; do
  shift; own=$((own - 1))
  if [ "$own" -gt 0 ] && in_copy "$word"; then word=$found; fi
  set -- "$@" "$word"
done
libraries=
for it in "$root"/usr/local/lib "$root"/lib/*-linux-gnu "$root"/usr/lib/*-linux-gnu "$root"/usr/lib64 "$root"/lib "$root"/usr/lib; do
  libraries=\${libraries:+$libraries:}$it
done
for it in "$root"/lib/ld-musl-*.so.1 "$root"/lib64/ld-linux*.so.* "$root"/lib/ld-linux*.so.*; do
  in_copy "\${it#"$root"}" && "$found" --library-path "$libraries" --list "$program" >/dev/null 2>&1 </dev/null &&
    exec "$found" --library-path "$libraries" "$program" "$@"
done
exec "$program" "$@"`;

/** Gives the command that starts it. */
export async function copyInside(
  sandbox: Sandbox,
  config: Config,
  name: string,
  image: string,
  { command, args }: Server,
): Promise<string[]> {
  const { engine } = sandbox;
  const { id, entrypoint, cmd, path, folder } = await imageProgram(engine, image);
  const own = command ?? [...entrypoint, ...args?.length ? [] : cmd];
  if (!own.length) throw new Failure(`${image} names no program`, "Give the server a command.");
  const copy = `${SERVERS}/${name}@${id.slice(-12)}`;
  if ((await attempt(sandbox.execArgv(["/bin/sh", "-c", '[ -d "$0" ]', copy]))).code !== 0) {
    progress(`Copying the MCP server ${name} into the sandbox`);
    await runAsRoot(sandbox, MAKE_ROOM);
    const unpack = sandbox.execArgv(["/bin/sh", "-ec", UNPACK, copy]);
    // It is never started.
    const program = { image, entrypoint: "none", command: [] };
    await withContainer(
      sandbox,
      config,
      program,
      {},
      (container) =>
        runPipeline(exportArgv(engine, container), unpack)
          .finally(() => engine.removeContainers([container])),
    );
  }
  return [
    "/bin/sh",
    "-c",
    LAUNCH,
    "sh",
    copy,
    path,
    folder,
    `${own.length}`,
    ...own,
    ...args ?? [],
  ];
}
