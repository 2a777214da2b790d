# Defines the two values by which update.sh knows that a checkout is still as read_state.sh saw it.
current_head() { git symbolic-ref -q HEAD || git rev-parse -q --verify HEAD || :; }
index_sum() { cksum 2>/dev/null <"$GIT_DIR/index" || echo none; }
# How far a rebase or the like has come.
progress() (
  cd "$GIT_DIR" || exit
  cat rebase-merge/done rebase-merge/git-rebase-todo rebase-apply/next sequencer/todo \
    MERGE_HEAD CHERRY_PICK_HEAD REVERT_HEAD 2>/dev/null | cksum
)
