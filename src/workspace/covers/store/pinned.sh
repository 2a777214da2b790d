# Acts on one path in a tree that the agent can change meanwhile. Each folder on the way is entered
# and then checked, so a link that takes its place leads nowhere. tar follows none beneath it.
# Arguments: the action, its detail, and the names on the way from /. Exits with 3 if it is not there.
action=$1 detail=$2 here=
shift 2
while [ $# -gt 1 ]; do
  [ "$action" != write ] || [ -e "./$1" ] || mkdir "./$1" || exit
  [ -d "./$1" ] && [ ! -L "./$1" ] || exit 3
  here=$here/$1
  cd -P "./$1" || exit
  [ "$PWD" = "$here" ] || exit 3
  shift
done
[ "$action" = write ] || [ -e "./$1" ] || [ -L "./$1" ] || exit 3
case $action in
  read) printf './%s\0' "$1" | tar -c -f - --exclude=node_modules --null -T - ;;
  write) tar -x -m -o -p -f - ;;
  # The old bytes are cut off last, so that a full disk does not leave the file empty.
  overwrite) cat 1<>"./$1" && dd if=/dev/null of="./$1" bs=1 seek="${detail% *}" && chmod "${detail#* }" "./$1" ;;
  move) mv "./$1" "$detail" ;;
  remove) rm -f "./$1" ;;
  empty) chmod -R u+rwX "./$1" && find "./$1" -mindepth 1 -delete ;;
  prune) find "./$1" -depth -type d -empty -delete ;;
esac
