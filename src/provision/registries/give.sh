# Writes or removes files of settings, and prints those that it left alone because they are not ours.
# Arguments: our first line, then pairs of a path from HOME and its text, which is empty to remove it.
mark=$1
shift
while [ $# -gt 0 ]; do
  case $1 in
    .cargo/*) file=${CARGO_INSTALL_ROOT:-${CARGO_HOME:-$HOME/.cargo}}/${1#*/} ;;
    *) file=$HOME/$1 ;;
  esac
  if [ -e "$file" ] && ! grep -qxF "$mark" "$file"; then
    [ -z "$2" ] || echo "$1"
  elif [ -z "$2" ]; then
    rm -f "$file"
  else
    { mkdir -p "${file%/*}" && printf '%s\n%s\n' "$mark" "$2" >"$file"; } 2>/dev/null || echo "$1"
  fi
  shift 2
done
