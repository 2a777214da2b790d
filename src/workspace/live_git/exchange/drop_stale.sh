# Drops what still names commits that the lender's gc has taken. No arguments.
rm -rf "$GIT_DIR/objects/info/commit-graph" "$GIT_DIR/objects/info/commit-graphs"
git reflog expire --stale-fix --expire=never --expire-unreachable=never --all || :
