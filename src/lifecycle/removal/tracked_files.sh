# For each worktree among the arguments, prints its path, the files that its git tracks, and an empty
# name, with NUL after each. One that git cannot read has no files, so all that is in it is kept.
for tree; do
  printf '%s\0' "$tree"
  GIT_DIR=$tree/.git GIT_WORK_TREE=$tree git -C "$tree" -c core.fsmonitor=false ls-files -z || :
  printf '\0'
done 2>/dev/null
