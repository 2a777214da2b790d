# Agents file their conversations under the project's path. When that has changed inside, this files
# them anew. Arguments: HOME, a file that has the last path, the path now, then patterns of the files.
cd "$1" || exit
mark=$2 new=$3
shift 3
old=$(cat "$mark" 2>/dev/null) || old=/workspace
slug() { printf %s "$1" | sed 's/[^A-Za-z0-9]/-/g'; }
dashed() { printf %s "$1" | sed 's,[/:\\],-,g'; }
quoted() { printf %s "$1" | sed 's/[][\.*^$|&]/\\&/g'; }
# Arguments: how the old folders' names start, and how the new ones do.
rename() {
  for from in "$1" "$1"-*; do
    [ -d "$from" ] || continue
    case $from in "$2"*) [ "${#2}" -le "${#1}" ] || continue ;; esac
    to=$2${from#"$1"}
    if [ -e "$to" ]; then cp -Rn "$from/." "$to/" && rm -r "$from"; else mv "$from" "$to"; fi
  done
}
if [ "$old" != "$new" ]; then
  for pattern; do
    top=${pattern%%/\**}
    [ -e "$top" ] || continue
    case $top in
      */projects) rename "$top/$(slug "$old")" "$top/$(slug "$new")" ;;
      .pi/*) rename "$top/-$(dashed "$old")" "$top/-$(dashed "$new")" ;;
    esac
    case $pattern in *.jsonl | *.yaml | *.project_root) ;; *) continue ;; esac
    find "$top" -type f -path "$pattern" -exec sed -i \
      "s|^\(cwd: \)\{0,1\}$(quoted "$old")\$|\1$(quoted "$new")|; s|\"cwd\":\"$(quoted "$old")\([\"/]\)|\"cwd\":\"$(quoted "$new")\1|g" {} +
    # Codex makes its index of them again.
    [ "$top" != .codex/sessions ] || rm -f .codex/state_*.sqlite*
  done
fi 2>/dev/null
mkdir -p "${mark%/*}" && printf %s "$new" >"$mark"
