# Mounts into a container. Arguments: the paths of mount and umount, the pid, then triples of options,
# source and target. The flags keep them from reading the container's fstab or running its helpers.
mount=$1 umount=$2 pid=$3
shift 3
export LC_ALL=C
while [ $# -gt 0 ]; do
  if [ "$1" = unmount ]; then
    "$umount" -N "$pid" --internal-only --no-mtab --no-canonicalize --lazy "$3" || exit
  else
    "$mount" -N "$pid" --internal-only --no-mtab --no-canonicalize --options-source=disable \
      -o "$1" "$2" "$3" || exit
  fi
  shift 3
done
