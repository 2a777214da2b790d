# Gives away what root has made since a time. Root's older files are not the sandbox's work.
# The time is that of the inode, since tar and npm set the other one. Busybox's find cannot test it.
# Arguments: uid:gid, the time in seconds, then folders.
owner=$1 since=$2
shift 2
if find / -maxdepth 0 -newerct @0 >/dev/null 2>&1; then
  exec find "$@" -user 0 -newerct "@$since" -exec chown -h "$owner" {} +
fi
# shellcheck disable=SC2016 # The inner shell expands these.
exec find "$@" -user 0 -exec sh -c 'owner=$1 since=$2
  shift 2
  times=$(stat -c %Z "$@") || exit
  for time in $times; do
    [ "$time" -lt "$since" ] || printf "%s\0" "$1"
    shift
  done | xargs -0 -r chown -h "$owner"' sh "$owner" "${since%.*}" {} +
