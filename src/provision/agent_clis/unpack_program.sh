# Unpacks an agent's program from a tar stream. An older copy may still be running, so two stay.
# Arguments: its folder, and how the name of each copy's folder starts.
set -e
umask 022
chmod u+w / 2>/dev/null || :
rm -rf "$1"
mkdir -p "$1"
tar -xof - -C "$1"
touch "$1"
# shellcheck disable=SC2012 # The names are ours, and only ls sorts by time.
ls -dt "$2"* | tail -n +4 | xargs rm -rf
