# Makes a folder, and edits files in it. Argument: the folder, if it is not the git folder.
# Input: quoted words, three for each edit, since they may be too many for arguments, and not UTF-8.
set -e
mkdir -p "${1:-$GIT_DIR}"
cd "${1:-$GIT_DIR}"
eval "set -- $(cat)"
while [ $# != 0 ]; do
  case $1 in
    folder) mkdir -p "$2" ;;
    write | program | link)
      case $2 in */*) mkdir -p "${2%/*}" ;; esac
      if [ "$1" = link ]; then ln -s "$3" "$2"; else printf %s "$3" >"$2"; fi
      [ "$1" != program ] || chmod 755 "$2" ;;
    create) [ -e "$2" ] || printf %s "$3" >"$2" ;;
    remove) rm -f "$2" ;;
    unset) git config --file "${COMMON:-.}/config" --unset-all "$2" || : ;;
    add) git config --file "${COMMON:-.}/config" --add "$2" "$3" ;;
    include)
      if ! grep -qs "${3%/*}" "$2"; then
        { printf '[include]\n\tpath = %s\n' "$3"; cat "$2" 2>/dev/null || :; } >"$2.new"
        mv "$2.new" "$2"
      fi ;;
  esac
  shift 3
done
