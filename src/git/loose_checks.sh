# Defines the checks of one repository, for loose_search.sh and for the shells that its find starts.
# shellcheck disable=SC2030,SC2031,SC2164 # Each check keeps its variables to its subshell, under set -e.
own='' recent=''
git() { command git -c core.fsmonitor=false -c core.quotePath=false -c safe.directory='*' "$@"; }
rows() { printf '%s\n' "$@"; }
say() { printf '%s %s %s\0' "$@"; }
# Settings in the repository must not hide a change, so only .gitignore files say what does not count.
check_tree() (
  cd "$1"
  if [ -d .git ]; then [ -n "$(ls -A .git)" ] || exit 0; else [ -s .git ] || exit 0; fi
  export GIT_DIR="$1/.git" GIT_WORK_TREE="$1"
  git rev-parse --git-dir >/dev/null 2>&1 || { say unreadable 0 "$1"; exit; }
  changed=$(git status --porcelain --untracked-files=no --ignore-submodules=all)
  others=$(git ls-files --others --exclude-per-directory=.gitignore)
  index=$(git ls-files -v --stage)
  unseen=$(rows "$index" | grep -E '^([a-zS]|. 160000)' | while read -r _ mode oid _ path; do
    case $mode$path in
      ??????\"*) echo odd ;;
      160000*) [ -e "$path/.git" ] || ls -A "./$path" 2>/dev/null || : ;;
      *) [ ! -e "$path" ] || [ "$(git hash-object -- "$path")" = "$oid" ] || echo changed ;;
    esac
  done)
  number=$({ rows "$changed" "$unseen"; rows "$others" | grep -v '/"*$'; } | grep -c .) || exit 0
  say dirty "$number" "$1"
)
# A commit is safe in the workspace's repository, which is judged itself, or on a server.
# shellcheck disable=SC2086 # $TIPS and $safe are lists of words.
check_history() (
  if [ ! -d "$1/objects" ] || [ ! -d "$1/refs" ]; then exit 0; fi
  ! git --literal-pathspecs ls-files --error-unmatch "$1/HEAD" >/dev/null 2>&1 || exit 0
  [ "$1/objects" != "$OBJECTS" ] || TIPS=
  export GIT_DIR="$1" GIT_ALTERNATE_OBJECT_DIRECTORIES="$OBJECTS"
  git rev-parse --git-dir >/dev/null 2>&1 || { say unreadable 0 "$1"; exit; }
  if git config --get-regexp '^remote\..*\.url$' | grep -v ' file:' | grep -q ' [^/.][^/]*:'; then
    safe="--max-count=10000 --not --remotes $TIPS $(cat "$1/shallow" 2>/dev/null || :) --"
    recent=$(git rev-list --ignore-missing --max-age="$SINCE" --all $safe)
    [ "$(git config core.bare)" = true ] ||
      own=$(git rev-list --ignore-missing --branches refs/stash $safe)
  else
    own=$(git rev-list --ignore-missing --max-count=10000 --all --not $TIPS --)
  fi
  number=$(rows "$own" "$recent" | sort -u | grep -c .) || exit 0
  say commits "$number" "$1"
)
check_found() {
  for found; do
    case $found in
      */HEAD) [ "$found" = "$JUDGED" ] || check_history "${found%/*}" ;;
      *) check_tree "${found%/*}" ;;
    esac
  done
}
