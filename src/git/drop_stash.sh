# Drops a stash, or prints "raced". Arguments: its position, its commit, and whether it is the last.
[ "$(git rev-parse -q --verify "refs/stash@{$1}")" = "$2" ] || { echo raced; exit; }
if [ -n "$3" ]; then git update-ref -d refs/stash "$2"; else git reflog delete --updateref --rewrite "refs/stash@{$1}"; fi
