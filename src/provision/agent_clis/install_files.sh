# Replaces an agent's copies of the user's files, and its launcher. The shell text on stdin writes
# the copies into the current folder, and the launcher to LAUNCHERS/.NAME.
# Arguments: the agent's name, the folder of the copies and that of the launchers, a link and where it
# is to lead (or nothing), then the managed settings that have gone.
set -e
umask 022
chmod u+w / 2>/dev/null || :
rm -rf "$2/.$1"
mkdir -p "$2/.$1"
(cd "$2/.$1" && exec sh -es)
rm -rf "${2:?}/$1"
mv "$2/.$1" "$2/$1"
mv -f "$3/.$1" "$3/$1"
[ -z "$4" ] || [ -e "$4" ] || { mkdir -p "${4%/*}" && ln -sfn "$5" "$4"; } 2>/dev/null || :
shift 5
rm -f "$@"
