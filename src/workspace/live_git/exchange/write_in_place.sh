# Finishes a switch of branch for files that git could not unlink. Prints the path of each one written.
# Arguments: the working tree, then for each file its old id, its new id and its path.
cd "$1" 2>/dev/null || exit 0
export GIT_WORK_TREE="$1"
shift
draft=$GIT_DIR/sandbox-$$.file
trap 'rm -f "$draft"' EXIT
while [ $# != 0 ]; do
  if [ -f "$3" ] && [ "$(git hash-object -- "$3")" = "$1" ] &&
    git cat-file --filters --path="$3" "$2" >"$draft" && cat "$draft" >"$3"; then
    printf '%s\0' "$3"
  fi 2>/dev/null
  shift 3
done
git update-index -q --ignore-submodules --refresh >/dev/null 2>&1 || :
