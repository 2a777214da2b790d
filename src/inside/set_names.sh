# Replaces the marked lines of a hosts file. It needs nothing but a shell, and writes in place
# because the file is often a mount.
# Arguments: the file, the mark that such a line ends in, and the new lines.
set -e
kept=
[ ! -e "$1" ] || while IFS= read -r line || [ "$line" ]; do
  case $line in *" $2") ;; *) kept="$kept$line
" ;; esac
done <"$1"
printf '%s%s' "$kept" "$3" >"$1"
