# Runs a command whose input is the user's terminal. It follows find_leader.sh.
# Arguments: the listener's name (`none` without a terminal inside), rows, columns and the command.
#
# The kernel ignores Ctrl-Z for a session's leader, and nobody hears of one that stops itself. So
# the command is the job of this shell, which tells the listener of a stop and then stops too, until
# it is woken. With nobody to tell, the command goes on. Three things here are for bash: it would leave
# a loop at a stop, it exits when Ctrl-C has ended a job, and it needs the terminal as its stderr,
# which is therefore muted by being opened for reading. Under gVisor it cannot be opened again.
listener=$1
follow() {
  code=$?
  if [ "$listener" = none ] || [ $code -le 128 ] || ! kill -s 0 %% 2>/dev/null; then
    trap - EXIT
    exit $code
  fi
  for _ in 1 2 3 4 5; do
    # shellcheck disable=SC2154 # find_leader sets it.
    find_leader "$listener" && kill -s USR1 "$leader" && kill -s STOP $$ && break
    sleep 1
  done
  fg >/dev/null
  follow
}
if [ "$listener" = none ]; then
  exec 3>&2 2>/dev/null
else
  # The engines send the size only after the command has started.
  [ "$2" = 0 ] || [ "$3" = 0 ] || stty rows "$2" cols "$3" 2>/dev/null
  set -m
  trap 'exit 130' EXIT
  exec 3>&2
  true 2>/dev/null </dev/tty && command exec 2</dev/tty
fi
shift 3
# A command may send these to its own process group.
trap : HUP INT QUIT TERM USR1 USR2 ALRM
(exec 2>&3 3>&-; exec "$@")
follow
