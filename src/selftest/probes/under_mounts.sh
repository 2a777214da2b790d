# Prints the device, inode and name of the root, and of each argument that is found under a mount
# point other than the kernel's own. Arguments: relative paths, of which "" is the mount point.
# What is found is added after the arguments, so that stat starts only once.
tails=$#
set -- "$@" /
while read -r _ _ _ _ point _; do
  case $point in /proc* | /sys* | /dev/pts) continue ;; *\\*) point=$(printf '%b' "$point") ;; esac
  left=$tails
  for tail; do
    [ $((left -= 1)) -ge 0 ] || break
    [ ! -e "$point${tail:+/}$tail" ] || set -- "$@" "${point%/}${tail:+/}$tail"
  done
done </proc/self/mountinfo
shift "$tails"
stat -L -c '%d:%i %n' "$@"
