# Forgets a rebase or the like, and makes the index HEAD's. No file of the working tree changes.
# Prints "raced" if it has gone on meanwhile. Arguments: HEAD's commit and the progress as they were
# read, then the operation's files.
work=$GIT_DIR/sandbox-$$.index
(set -C; : >"$GIT_DIR/index.lock") 2>/dev/null || { echo raced; exit; }
trap 'rm -f "$work" "$work.lock" "$GIT_DIR/index.lock"' EXIT
[ "$(git rev-parse HEAD) $(progress)" = "$1 $2" ] || { echo raced; exit; }
shift 2
cp -p "$GIT_DIR/index" "$work"
(export GIT_INDEX_FILE="$work"; git read-tree --reset -i --no-recurse-submodules HEAD)
mv -f "$work" "$GIT_DIR/index"
for name; do rm -rf "${GIT_DIR:?}/$name"; done
