# Gives the agent the user's memories, as files that it may change. One that it has changed or removed
# stays so. Arguments: the folder of the copies, and the agent's own.
[ -d "$1" ] || exit 0
cd "$1" || exit
find . -type f | while IFS= read -r name; do
  own=$2/$name given=$2/.from-host/$name
  ! cmp -s "$name" "$given" || continue
  mkdir -p "${own%/*}" "${given%/*}"
  if [ ! -e "$own" ] || cmp -s "$own" "$given"; then cat "$name" >"$own"; fi
  cat "$name" >"$given"
done
