# Prints 1 or 0 for whether each program or path is there, then each settings file after the mark.
# Arguments: the mark, the programs and paths, the mark again, then the files' paths from HOME.
set -e
mark=$1
shift
while [ "$1" != "$mark" ]; do
  if command -v -- "$1" >/dev/null || [ -e "$1" ]; then printf 1; else printf 0; fi
  shift
done
shift
for file; do
  printf %s "$mark"
  [ ! -f "$HOME/$file" ] || cat "$HOME/$file"
done
