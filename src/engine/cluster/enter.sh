# Every `exec` starts here, since kubectl can name neither a user nor a variable. The first argument
# says how the command comes: as further arguments, in a note, or on the input (see exec.ts).
# shellcheck disable=SC2154,SC1090,SC1091 # prepare.sh sets b (busybox), pod_notes and pod_limit.
lead=
[ ! -e "$pod_notes/variables" ] || . "$pod_notes/variables"
become() {
  if [ "$user" ]; then
    "$b" chown -f "$user" /proc/self/fd/0 /proc/self/fd/1 /proc/self/fd/2
    # shellcheck disable=SC3045 # This shell is busybox's.
    ulimit -u "$pod_limit" 2>/dev/null
    set -- "$b" nsenter -F -S "${user%:*}" -G "${user#*:}" "$@"
  fi
  exec ${lead:+"$b" setsid} "$@"
}
bytes() { "$b" dd bs="$1" count=1 iflag=fullblock status=none; }
case $1 in
  plain) user=$2; shift 2; become "$@" ;;
  noted)
    note=$pod_notes/$2 tries=0
    until [ -e "$note" ]; do [ $((tries += 1)) -lt 3000 ] || exit 125; "$b" usleep 20000; done
    . "$note"; "$b" rm "$note"; become "$@" ;;
esac
read -r size && text=$(bytes "$size") || exit 125
eval "$text"
lead=yes
exec 3>&2 2>/dev/null
{
  while read -r size && [ "$size" != 0 ] && bytes "$size"; do :; done
  exec "$b" cat >/dev/null
} 3>&- | {
  (exec 2>&3 3>&-; become "$@")
  code=$?
  exec <&-
  finish $code
}
