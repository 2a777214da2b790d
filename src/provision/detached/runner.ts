/**
 * The shells that look after a detached command inside, where they need nothing of the host: one
 * waits for it, one keeps its output, and one ends it when its time is up. They are the agent's own
 * user, so they hold against accidents and not against the agent.
 *
 * Their folder has `output/OFFSET`, `whole` until output could not be written, and at last `exit`.
 */

import type { Argv } from "../../../lib/process.ts";
import { LIMITS, type Limits } from "./output.ts";

/** In HOME, which outlasts the container. */
export const RUNS_FOLDER = ".detached";

/** The launch's exit code when it is certain that nothing was started. */
export const NOT_STARTED = 3;

const GRACE_SECONDS = 5;

/**
 * `dd` passes on each read at once and reads no further than it writes, which `head` does not. It
 * lives through a stop's TERM for the command's last words. A full disk must not block the command.
 */
function keepOutput({ kept, part }: Limits): string {
  const copy = `dd bs=${Math.ceil(part / 256)} count=64`;
  return `keep_output() {
  trap '' TERM
  set -- 0
  start=0 size=0
  while :; do
    before=$size
    ${copy} >>output/$start
    failure=$?
    size=$(wc -c <output/$start) || failure=1 size=$before
    if [ $failure != 0 ]; then
      rm -f whole
      [ $(${copy} | wc -c) -gt 0 ] || break
    elif [ $size -eq $before ]; then break
    fi
    if [ $size -ge ${part} ]; then start=$((start + size)) size=0; set -- "$@" $start; fi
    while [ $# -gt 1 ] && [ $((start + size - $2)) -ge ${kept} ]; do rm -f output/$1; shift; done
  done
  true >drained
}`;
}

/**
 * Agents give each tool call a session of its own, so the command's session is not enough. A process
 * also counts by its parent or by a variable that it has inherited, and its session counts with it.
 */
function endAll(id: string): string {
  return `is_marked() {
  while read -r text || [ "$text" ]; do
    case $text in *DETACHED_RUN=${id}*) return 0 ;; esac; text=
  done <$1/environ
  return 1
}
gather() {
  members=
  for process in /proc/[0-9]*; do
    read -r line <$process/stat || continue
    set -- \${line##*) }
    [ "$1" != Z ] || continue
    case " $sessions " in *" $4 "*) ;; *)
      case "$members " in *" $2 "*) ;; *) is_marked $process || continue ;; esac
      sessions="$sessions $4" ;;
    esac
    members="$members \${process#/proc/}"
  done
  [ "$members" ]
}
end_all() {
  read -r sessions <leader || sessions=none
  gather || return
  kill -s TERM $members; kill -s CONT $members
  clock; last=$((now + ${GRACE_SECONDS}))
  while gather && clock && [ $now -le $last ]; do pause; done
  try=0
  while gather && [ $((try += 1)) -le 50 ]; do kill -s KILL $members; pause; done
}`;
}

/**
 * Arguments: the folder, then the command. The shell that waits for the command dies of a stop's
 * TERM, so a command that answers TERM with 0 is not taken to have finished. `exit` is written once
 * the output is complete, or without that if a process that could not be ended holds the pipe.
 */
function runner(id: string, seconds: number | undefined, limits: Limits): string {
  return `#${id}
cd "$1" || exit
shift
pause() { sleep 0.1 || sleep 1; }
clock() { read -r now _ </proc/uptime; now=\${now%.*}; }
is_late() { [ "$deadline" ] && clock && [ $now -ge $deadline ]; }
${keepOutput(limits)}
${endAll(id)}
deadline=
${seconds ? `clock; deadline=$((now + ${seconds} + 1))` : ""}
trap : TERM
echo started
exec >/dev/null 2>&1
{
  {
    exec >/dev/null
    [ "$deadline" ] || exit
    until is_late; do sleep $((deadline - now < 10 ? deadline - now : 10)); done
    end_all
  } &
  (export DETACHED_RUN=${id}; exec setsid /bin/sh -c 'echo $$ >leader; exec "$@"' sh "$@" 2>&1)
  ending=$?
  exec >/dev/null
  if is_late; then ending=timeout; wait; elif [ "$deadline" ]; then kill $!; fi
  end_all
  try=0
  until [ -e drained ] || [ $((try += 1)) -gt 100 ]; do pause; done
  echo $ending >exit
  kill -s TERM 0
} | keep_output`;
}

/**
 * Arguments: the runner, its folder and the command. The second `setsid` finds that it leads a group,
 * and forks. A shell's `&` would leave INT and QUIT ignored in the command and all that it starts.
 */
const LAUNCH = `for program in setsid dd wc head tail mkdir rm sleep; do
  command -v $program >/dev/null || { echo "the image has no $program" >&2; exit ${NOT_STARTED}; }
done
runner=$1; shift
mkdir -p "$1/output" && true >"$1/whole" || exit ${NOT_STARTED}
[ "$(setsid setsid /bin/sh -c "$runner" sh "$@" </dev/null)" = started ] || exit ${NOT_STARTED}`;

export interface Launch {
  id: string;
  home: string;
  argv: Argv;
  seconds?: number;
  limits?: Limits;
}

/** Returns as soon as the command is on its own. */
export function launchArgv({ id, home, argv, seconds, limits = LIMITS }: Launch): string[] {
  const folder = `${home}/${RUNS_FOLDER}/${id}`;
  return ["/bin/sh", "-c", LAUNCH, "sh", runner(id, seconds, limits), folder, ...argv];
}
