# Sets and clears marks in the index. Input: rows of an option of update-index and a quoted path.
rows=$(cat)
for mark in skip-worktree no-skip-worktree assume-unchanged no-assume-unchanged; do
  paths=$(printf '%s\n' "$rows" | sed -n "s/^$mark //p")
  [ -z "$paths" ] || printf '%s\n' "$paths" | git update-index "--$mark" --stdin
done
