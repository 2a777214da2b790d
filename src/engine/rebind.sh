# Mounts into a container. Arguments: mount's path, the pid, then triples of options, source, target.
# The flags keep mount from reading the container's fstab or running a helper out of its /sbin.
mount=$1 pid=$2
shift 2
while [ $# -gt 0 ]; do
  LC_ALL=C "$mount" -N "$pid" --internal-only --no-mtab --no-canonicalize --options-source=disable \
    -o "$1" "$2" "$3" || exit
  shift 3
done
