# Writes stdin to a file once all has arrived. Its mode and links stay. Arguments: its path and size.
draft=$(mktemp); trap 'rm -f "$draft"' EXIT
cat >"$draft"; [ $(($(wc -c <"$draft"))) = "$2" ]
mkdir -p -- "$(dirname -- "$1")"; cat "$draft" >"$1"
