# Sets up a worker's shell, which then reads calls of `__turn` and `__marks` on its input.
# The shell's own remarks, such as "Killed", are no part of a command's output, so stderr moves to 3.
exec 3>&2 2>/dev/null

# Arguments: a token and a number. lib/marks.ts reads this.
__mark() { printf '\371%s%08d' "$1" "$2"; }
__marks() { __mark "$1" "$2"; __mark "$1" 0 >&3; }
__await() { read -r __line && [ "$__line" = "$1" ] || exit; }

# Succeeds if the next command would find the shell as the first did: no stream has been left
# non-blocking, and no process is in its session or holds a stream. One that goes while it is being
# looked at may have left a child, so that fails too.
__is_alone() (
  for own in 0 1 3; do
    while read -r key value; do
      [ "$key" != flags: ] || [ $((value & 04000)) = 0 ] || exit 1
    done </proc/$$/fdinfo/$own
  done
  read -r self _ </proc/self/stat
  for process in /proc/[0-9]*; do
    case ${process#/proc/} in "$$" | "$self") continue ;; esac
    read -r line <"$process/stat" || exit 1
    # shellcheck disable=SC2086 # Split into its fields.
    set -- ${line##*) }
    [ "$4" != $$ ] || exit 1
    for held in "$process"/fd/[0-9]; do
      # shellcheck disable=SC3013 # dash, bash and busybox all have -ef.
      for own in 0 1 3; do ! [ "$held" -ef /proc/$$/fd/$own ] || exit 1; done
    done
  done
)

# An image's PATH may lead through folders that the agent can write, and this shell may be root's.
__head() { PATH=/usr/bin:/bin head "$@"; }

# `export` and `printf` are built in, so no value is in any process's arguments.
__start() {
  exec 2>&3 3>&-
  shift 3
  while [ "$1" != -- ]; do export "${1?}"; shift; done
  shift
  exec "$@"
}

# Arguments: a token, the input's source, its printf format or its length, each NAME=value, `--` and
# the command. It waits for the token before the command, so a worker that was given up on never runs
# it late, and again after it, so input that the command left unread is never taken for shell text.
# The shell lives through what a command may send to its own process group, and then leaves.
__turn() {
  __marks "$1" $$
  __await "$1"
  __hit=
  trap __hit=1 HUP INT QUIT TERM USR1 USR2 ALRM
  # shellcheck disable=SC2059 # The input comes as a format.
  case $2 in
    stream) (__start "$@") ;;
    format) printf "$3" | (__start "$@") ;;
    counted) __head -c 1 /dev/null && __head -c "$3" | (__start "$@") ;;
    none) (__start "$@") </dev/null ;;
  esac
  __marks "$1" $?
  trap - HUP INT QUIT TERM USR1 USR2 ALRM
  [ -z "$__hit" ] || exit
  __is_alone || __is_alone || __is_alone
  __mark "$1" $?
  __await "$1"
}
