# Prints, for each process: the mark, its id, its parent's, 1 if it has LOGNAME, and its arguments.
# Only one that is still there a moment later counts, since our own git comes and goes.
# Argument: the mark.
mark=$1
set -- /proc/[0-9]*
sleep 0.3 || sleep 1
for process; do
  read -r line <"$process/stat" || continue
  name=${line#*\(} given=0
  while read -r part || [ "$part" ]; do
    case $part in *LOGNAME=*) given=1 ;; esac
    part=
  done <"$process/environ"
  # shellcheck disable=SC2086 # Split into its fields.
  set -- ${line##*) }
  [ "$1" != Z ] || continue
  printf '%s%s %s %s ' "$mark" "${line%% *}" "$2" "$given"
  cat "$process/cmdline" || printf %s "${name%)*}"
done 2>/dev/null
true
