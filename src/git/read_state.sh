# Reports what a repository holds, for repository_state.ts to parse.
# Arguments: the main worktree's git folder if this is a linked one, then the files that mark an operation.
main=$1 lacks=
shift
(unset -f git; command -v git >/dev/null) || lacks=" git"
[ -e "$GIT_DIR/HEAD" ] && [ -d "$COMMON/objects" ] && [ -d "$COMMON/refs" ] || lacks="$lacks repository"
[ -z "$lacks" ] || { echo "lacks$lacks"; exit; }
show() { [ ! -f "$2" ] || { read -r line <"$2" || :; printf '%s %s\n' "$1" "$line"; }; }
operations() {
  for name; do [ ! -e "$GIT_DIR/$name" ] || echo "operation $name"; done
}
modules() {
  for folder in "$1"/*; do
    if [ -e "$folder/HEAD" ]; then printf 'module %s\n' "${folder#"$GIT_DIR/"}"
    elif [ -d "$folder" ] && [ ! -h "$folder" ]; then modules "$folder"; fi
  done
}
operations "$@"
printf 'head %s\nsum %s\n' "$(current_head)" "$(index_sum)"
git for-each-ref --format='ref %(objectname) %(refname) %(symref)'
git config --file "$COMMON/config" --get-regexp '^branch\..*\.(remote|merge)$' || :
if [ -f "$COMMON/logs/refs/stash" ]; then sed 's/^/stash /' "$COMMON/logs/refs/stash"
elif [ -d "$COMMON/reftable" ]; then git log -g --format='newest - %H%x09%gs' refs/stash -- 2>/dev/null || :; fi
for other in "$GIT_DIR" "$main" "$COMMON"/worktrees/*; do
  if [ -z "$other" ] || [ ! -f "$other/HEAD" ]; then continue; fi
  for name in head-name autostash; do show other "$other/rebase-merge/$name"; show other "$other/rebase-apply/$name"; done
  show other "$other/MERGE_AUTOSTASH"
  # shellcheck disable=SC3013 # dash, bash and busybox all have -ef.
  [ "$other" -ef "$GIT_DIR" ] && continue
  if [ -d "$COMMON/reftable" ]; then echo "other $(git --git-dir="$other" symbolic-ref -q HEAD)"; else show other "$other/HEAD"; fi
done
modules "$GIT_DIR/modules"
for other in "$GIT_DIR"/worktrees/*; do
  [ ! -f "$other/index" ] || show "worktree ${other##*/}" "$other/gitdir"
done
operations "$@"
for name; do [ ! -e "$GIT_DIR/$name" ] || { echo "progress $(progress)"; break; }; done
[ ! -e "$GIT_DIR/index.lock" ] || echo locked
show token "$GIT_DIR/sandbox-token"
if base=$(git rev-parse -q --verify HEAD); then echo "tip $base"; else base=$(git hash-object -t tree /dev/null); fi
echo "index $base"
git diff-index --cached -z --no-renames --ita-invisible-in-index --ignore-submodules=none "$base" -- 2>/dev/null || printf unreadable
