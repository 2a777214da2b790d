# Starts a program from a copy of its image's files. Those of the image's words that name a file of
# it are led into the copy. The image's own loader starts it, since the C library here may differ.
# Arguments: the copy; the image's PATH and folder; how many words are the image's own; the words.
root=$1 path=$2 folder=$3 own=$4; shift 4
in_copy() {
  case $1 in /*) found=$root$1 ;; *) found=$root$folder/$1 ;; esac
  for _ in 1 2 3 4 5 6 7 8; do
    [ -L "$found" ] || break
    link=$(readlink "$found")
    case $link in /*) found=$root$link ;; *) found=${found%/*}/$link ;; esac
  done
  [ -f "$found" ]
}
on_path() {
  case $1 in */*) in_copy "$1"; return ;; esac
  rest=$path:
  while [ "$rest" ]; do in_copy "${rest%%:*}/$1" && return; rest=${rest#*:}; done
  return 1
}
on_path "$1" || { printf 'its image has no %s\n' "$1" >&2; exit 127; }
program=$found
[ "$(head -c 2 "$program")" != '#!' ] || {
  printf '%s is a script, and the sandbox may lack its interpreter. Give the server a command that names both.\n' "$1" >&2
  exit 126
}
shift
for word; do
  shift; own=$((own - 1))
  if [ "$own" -gt 0 ] && in_copy "$word"; then word=$found; fi
  set -- "$@" "$word"
done
libraries=
for it in "$root"/usr/local/lib "$root"/lib/*-linux-gnu "$root"/usr/lib/*-linux-gnu "$root"/usr/lib64 "$root"/lib "$root"/usr/lib; do
  libraries=${libraries:+$libraries:}$it
done
for it in "$root"/lib/ld-musl-*.so.1 "$root"/lib64/ld-linux*.so.* "$root"/lib/ld-linux*.so.*; do
  in_copy "${it#"$root"}" && "$found" --library-path "$libraries" --list "$program" >/dev/null 2>&1 </dev/null &&
    exec "$found" --library-path "$libraries" "$program" "$@"
done
exec "$program" "$@"
