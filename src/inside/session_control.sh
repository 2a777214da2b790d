# Signals sessions. Each line of input is a verb and a session, and all but `watch` get "done".
# A leader is a shell of ours, which waits for the command. It is spared until the very end. A
# signal can come before the leader, or its command, is there, and then waits a second for them.
# shellcheck disable=SC2154 # It follows find_leader.sh, which sets `leader` and `state`.
trap 'woken=1; echo stopped' USR1
trap '' PIPE
send() {
  name=$1 none=true
  # Oldest first. A shell that saw its child die before it got the signal itself would miss its trap.
  for stat in /proc/[1-9]/stat /proc/[1-9]?/stat /proc/[1-9]??/stat /proc/[1-9]???/stat \
    /proc/[1-9]????/stat /proc/[1-9]?????/stat /proc/[1-9]??????/stat; do
    read -r line <"$stat" || continue
    # shellcheck disable=SC2086 # Split into its fields.
    set -- ${line##*) }
    [ "$4" = "$leader" ] && [ "$1" != Z ] && [ "${line%% *}" != "$leader" ] &&
      kill -s "$name" "${line%% *}" && none=false
  done
  ! $none
}
pause() { command eval 'sleep 0.1 || sleep 1'; }
await_leader() {
  for _ in $tries; do find_leader "$1" && return; pause; done
  return 1
}
end() {
  send HUP; send TERM; send CONT; kill -s CONT "$leader"
  for _ in $tries; do send CONT || break; pause; done
  while send KILL; do :; done
}
tries='0 1 2 3 4 5 6 7 8 9' watched=''
while woken='' verb=''; read -r verb key || [ "$woken" ]; do
  case $verb in
    "") continue ;;
    watch)
      watched=$key
      for key in $watched; do find_leader "$key" && [ "$state" = T ] && echo stopped; done
      continue ;;
    resume)
      for _ in $tries; do { find_leader "$key" && [ "$state" != T ]; } || break; pause; done
      find_leader "$key" && kill -s CONT "$leader" ;;
    HUP) await_leader "$key" && end ;;
    KILL) find_leader "$key" && kill -s KILL "$leader" ;;
    *) await_leader "$key" && for _ in $tries; do send "$verb" && break; pause; done ;;
  esac
  echo "done"
done
for key in $watched; do await_leader "$key" && end; done
