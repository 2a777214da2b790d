# Prints "KIND DETAIL PATH" and a NUL for each piece of work that is nowhere else. Arguments: the script
# for what find finds, the commits that are safe, when work began, then pairs of a kind and a folder.
check=$1 known=$2
export SINCE="$3"
shift 3
OBJECTS=$(cd "$(git rev-parse --git-path objects 2>/dev/null || echo /none)" 2>/dev/null && pwd) || :
TIPS=$(git rev-list --no-walk --max-count=2000 --all 2>/dev/null) || :
export OBJECTS TIPS
# shellcheck disable=SC2086 # $known is a list of words.
unless_had() {
  number=$(git rev-list --ignore-missing --count "$2" --not refs/heads/main $known --)
  [ "$number" = 0 ] || say "$1" "$3" "$PWD"
}
check_workspace() {
  refs=$(git for-each-ref --format='%(objecttype) %(refname)')
  trees=$(git worktree list --porcelain)
  rows "$refs" | while read -r type ref; do
    case $type in
      "") ;;
      commit) unless_had ref "$ref" "$ref" ;;
      *) say ref "$ref" "$PWD" ;;
    esac
  done
  rows "$trees" | while read -r key value; do
    case $key in
      worktree) [ "$value" = "$PWD" ] || [ ! -d "$value" ] || check_tree "$value" ;;
      HEAD) head=$value ;;
      detached) unless_had detached "$head" 0 ;;
    esac
  done
  [ -z "$(find .git -name objects -prune -o -iname '*autostash' -type f ! -path '*/refs/*' -print)" ] ||
    say ref refs/stash "$PWD"
  [ -z "$(find .git/lfs/objects -type f 2>/dev/null)" ] || say lfs 0 "$PWD"
}
search() {
  folder=$1; shift
  find "$folder" -xdev -path '*/.git/objects' -prune -o \( "$@" \) -exec /bin/sh -ec "$check" sh {} +
}
while [ $# != 0 ]; do
  export JUDGED=
  [ "$1" != workspace ] || { check_workspace; JUDGED=$PWD/.git/HEAD; }
  case $1 in
    histories) search "$2" -path '*/.git/HEAD' ;;
    *) search "$2" -name .git -o -name HEAD -type f ;;
  esac
  shift 2
done
