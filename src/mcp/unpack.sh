# Unpacks an image's files from stdin. Argument: the folder, which is there only once it is whole.
set -e
PATH=/usr/bin:/bin:$PATH copy=$1
shift
[ ! -d "$copy" ] || exec cat >/dev/null
drop() { [ ! -e "$1" ] || { chmod -R u+rwX "$1"; rm -rf "$1"; }; }
drop "$copy.part"; mkdir "$copy.part"
# A user cannot make the image's devices.
case $(tar --help 2>&1) in
  *--anchored*) set -- --anchored --exclude='dev/*' ;;
  *--exclude*) set -- --exclude='dev/*' ;;
esac
tar -xof - -C "$copy.part" "$@"; cat >/dev/null
mv "$copy.part" "$copy"; touch "$copy"
# The copy before it may still be running, and so stays.
# shellcheck disable=SC2012 # Only ls sorts by time, and a server's name has no blanks.
for old in $(ls -dt "${copy%@*}"@* | tail -n +3); do drop "$old"; done
