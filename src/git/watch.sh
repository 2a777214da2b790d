# Watches repositories, as a rule without starting a program, until its input ends. For each line of
# quoted git folders, prints a 1 for each that has changed since the line before, and else a 0. A line
# that is only = names the same folders again.
# Argument, if any: a working tree. Its main's commit is then printed whenever that changes.
now=/dev/shm/.git-look-$$-a before=/dev/shm/.git-look-$$-b follower='' asked='' quiet='' known='' newline='
'
IFS=$newline
trap 'rm -f $now $before; [ -z "$follower" ] || kill $follower' EXIT
follow_main() {
  last=none turn=0
  while :; do
    if ! read -r tip <.git/refs/heads/main; then
      tip=$last turn=$((turn + 1))
      [ $((turn % 16)) != 1 ] || tip=$(git rev-parse --quiet --verify refs/heads/main)
    fi
    [ "$tip" = "$last" ] || echo "$tip" || exit
    last=$tip
    # shellcheck disable=SC3045 # Only bash gets to the read, by which it waits without a program.
    if [ -n "$BASH_VERSION" ]; then read -r -t 0.1 -u 9 _; else sleep 0.7 || sleep 1; fi
  done
}
# shellcheck disable=SC3013 # dash, bash and busybox all have -nt.
look() {
  [ -e "$1" ] || return 0
  known="$known$1$newline"
  [ $before -nt "$1" ] || seen=1
}
# A new folder changes the time of one that is known, so while none has changed there is none to find.
# shellcheck disable=SC3013 # As above.
is_quiet() {
  [ -e $before ] || return
  for name; do [ $before -nt "$name" ] || return; done
}
descend() {
  look "$1"
  [ ! -d "$1/objects" ] || [ ! -e "$1/HEAD" ] || return 0
  for inner in "$1"/*/; do [ ! -d "$inner" ] || descend "$inner"; done
}
if [ -n "$1" ]; then
  cd "$1" || exit
  [ -z "$BASH_VERSION" ] || eval 'exec 9<> <(:)'
  follow_main 2>/dev/null &
  follower=$!
fi
while read -r line; do
  last=$now now=$before before=$last answer=
  echo >$now
  set -f
  # shellcheck disable=SC2086 # A name on each line.
  if [ "$line" = = ] && [ -n "$known" ] && is_quiet $known; then echo "$quiet"; continue; fi
  set +f
  [ "$line" = = ] || asked=$line
  eval "set -- $asked"
  known='' quiet=''
  for folder; do
    seen=0 quiet=${quiet}0
    [ -e $before ] || seen=1
    for name in "$folder" "$folder/reftable" "$folder/logs" "$folder/logs/refs" "$folder/worktrees" "$folder"/worktrees/*/; do look "$name"; done
    descend "$folder/refs"
    descend "$folder/modules"
    answer=$answer$seen
  done
  # Nothing that is known would show that one of these has come or gone.
  for folder; do [ -e "$folder" ] || known=; done
  echo "$answer"
done 2>/dev/null
