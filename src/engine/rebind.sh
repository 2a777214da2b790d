# Mounts into a container. Arguments: the paths of mount, umount and nsenter, the pid, then triples of
# options, source and target. The flags keep them from reading the container's fstab or running its helpers.
mount=$1 umount=$2 nsenter=$3 pid=$4
shift 4
export LC_ALL=C
while [ $# -gt 0 ]; do
  if [ "$1" = unmount ]; then
    # It reads /proc/self in the container, which only a process of that namespace has.
    "$nsenter" --target="$pid" --pid \
      "$umount" -N "$pid" --internal-only --no-mtab --no-canonicalize --lazy "$3" || exit
  else
    "$mount" -N "$pid" --internal-only --no-mtab --no-canonicalize --options-source=disable \
      -o "$1" "$2" "$3" || exit
  fi
  shift 3
done
