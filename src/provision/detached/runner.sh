# The shells that look after a detached command: one waits for it, one keeps its output, and one
# ends it when its time is up. They are the agent's own user, so they hold against accidents and not
# against the agent. Their folder has `output/OFFSET`, `whole` until output could not be written, and
# at last `exit`.
# Arguments: the folder, the id, the seconds allowed or 0, the bytes kept, a part's bytes, the command.
cd "$1" || exit
run_id=$2 run_seconds=$3 kept_bytes=$4 part_bytes=$5
shift 5
pause() { sleep 0.1 || sleep 1; }
clock() { read -r now _ </proc/uptime; now=${now%.*}; }
is_late() { [ "$deadline" ] && clock && [ "$now" -ge "$deadline" ]; }

# `dd` passes on each read at once and reads no further than it writes, which `head` does not.
copy() { dd bs=$(((part_bytes + 255) / 256)) count=64; }

# It lives through a stop's TERM for the command's last words. A full disk must not block the command.
keep_output() {
  trap '' TERM
  set -- 0
  start=0 size=0
  while :; do
    before=$size
    copy >>output/$start
    failure=$?
    size=$(wc -c <output/$start) || failure=1 size=$before
    if [ $failure != 0 ]; then
      rm -f whole
      [ "$(copy | wc -c)" -gt 0 ] || break
    elif [ "$size" -eq "$before" ]; then break
    fi
    if [ "$size" -ge "$part_bytes" ]; then start=$((start + size)) size=0; set -- "$@" $start; fi
    while [ $# -gt 1 ] && [ $((start + size - $2)) -ge "$kept_bytes" ]; do rm -f "output/$1"; shift; done
  done
  true >drained
}

is_marked() {
  while read -r text || [ "$text" ]; do
    case $text in *"DETACHED_RUN=$run_id"*) return 0 ;; esac
    text=
  done <"$1/environ"
  return 1
}

# Agents give each tool call a session of its own, so the command's session is not enough. A process
# also counts by its parent or by a variable that it has inherited, and its session counts with it.
gather() {
  members=
  for process in /proc/[0-9]*; do
    read -r line <"$process/stat" || continue
    # shellcheck disable=SC2086 # Split into its fields.
    set -- ${line##*) }
    [ "$1" != Z ] || continue
    case " $sessions " in *" $4 "*) ;; *)
      case "$members " in *" $2 "*) ;; *) is_marked "$process" || continue ;; esac
      sessions="$sessions $4" ;;
    esac
    members="$members ${process#/proc/}"
  done
  [ "$members" ]
}

# shellcheck disable=SC2086 # `members` is a list.
end_all() {
  read -r sessions <leader || sessions=none
  gather || return
  kill -s TERM $members; kill -s CONT $members
  clock; grace_end=$((now + 5))
  while gather && clock && [ $now -le $grace_end ]; do pause; done
  try=0
  while gather && [ $((try += 1)) -le 50 ]; do kill -s KILL $members; pause; done
}

deadline=
[ "$run_seconds" = 0 ] || { clock; deadline=$((now + run_seconds + 1)); }
trap : TERM
echo started
exec >/dev/null 2>&1
# The shell that waits for the command dies of a stop's TERM, so a command that answers TERM with 0
# is not taken to have finished. `exit` is written once the output is complete, or without that if a
# process that could not be ended holds the pipe.
{
  {
    exec >/dev/null
    [ "$deadline" ] || exit
    until is_late; do sleep $((deadline - now < 10 ? deadline - now : 10)); done
    end_all
  } &
  # shellcheck disable=SC2016 # The inner shell expands these.
  (export DETACHED_RUN="$run_id"; exec setsid /bin/sh -c 'echo $$ >leader; exec "$@"' sh "$@" 2>&1)
  ending=$?
  exec >/dev/null
  if is_late; then ending=timeout; wait; elif [ "$deadline" ]; then kill $!; fi
  end_all
  try=0
  until [ -e drained ] || [ $((try += 1)) -gt 100 ]; do pause; done
  echo $ending >"exit"
  kill -s TERM 0
} | keep_output
