/** The script that reports what a repository holds. It runs on each side, and state.ts parses it. */

export const OPERATIONS: Record<string, string> = {
  "rebase-merge": "a rebase",
  "rebase-apply": "a rebase or git am",
  MERGE_HEAD: "a merge",
  CHERRY_PICK_HEAD: "a cherry-pick",
  REVERT_HEAD: "a revert",
  sequencer: "a cherry-pick or revert",
  BISECT_LOG: "a bisection",
};

export const TOKEN_FILE = "sandbox-token";

/** Shell text that sets `head` and `sum`. */
export const LOOK = `head=$(git symbolic-ref -q HEAD || git rev-parse -q --verify HEAD) || :
sum=$(cksum 2>/dev/null <"$GIT_DIR/index") || sum=none`;

/** Argument: the main worktree's git folder, if this is a linked one. */
export const READ = String.raw`lacks=
(unset -f git; command -v git >/dev/null) || lacks=" git"
[ -e "$GIT_DIR/HEAD" ] && [ -d "$COMMON/objects" ] && [ -d "$COMMON/refs" ] || lacks="$lacks repository"
[ -z "$lacks" ] || { echo "lacks$lacks"; exit; }
show() { [ ! -f "$2" ] || { read -r line <"$2" || :; printf '%s %s\n' "$1" "$line"; }; }
operations() {
  for name in ${
  Object.keys(OPERATIONS).join(" ")
}; do [ ! -e "$GIT_DIR/$name" ] || echo "operation $name"; done
}
modules() {
  for folder in "$1"/*; do
    if [ -e "$folder/HEAD" ]; then printf 'module %s\n' "${"$"}{folder#"$GIT_DIR/"}"
    elif [ -d "$folder" ] && [ ! -h "$folder" ]; then modules "$folder"; fi
  done
}
operations
${LOOK}
printf 'head %s\nsum %s\n' "$head" "$sum"
git for-each-ref --format='ref %(objectname) %(refname) %(symref)'
git config --file "$COMMON/config" --get-regexp '^branch\..*\.(remote|merge)$' || :
if [ -f "$COMMON/logs/refs/stash" ]; then sed 's/^/stash /' "$COMMON/logs/refs/stash"
elif [ -d "$COMMON/reftable" ]; then git log -g --format='newest - %H%x09%gs' refs/stash -- 2>/dev/null || :; fi
for other in "$GIT_DIR" "$1" "$COMMON"/worktrees/*; do
  [ -n "$other" ] && [ -f "$other/HEAD" ] || continue
  for name in head-name autostash; do show other "$other/rebase-merge/$name"; show other "$other/rebase-apply/$name"; done
  show other "$other/MERGE_AUTOSTASH"
  [ "$other" -ef "$GIT_DIR" ] && continue
  if [ -d "$COMMON/reftable" ]; then (GIT_DIR=$other; echo "other $(git symbolic-ref -q HEAD)"); else show other "$other/HEAD"; fi
done
modules "$GIT_DIR/modules"
operations
[ ! -e "$GIT_DIR/index.lock" ] || echo locked
show token "$GIT_DIR/${TOKEN_FILE}"
if base=$(git rev-parse -q --verify HEAD); then echo "tip $base"; else base=$(git hash-object -t tree /dev/null); fi
echo "index $base"
git diff-index --cached -z --no-renames --ita-invisible-in-index --ignore-submodules=none "$base" -- 2>/dev/null || printf unreadable`;
