# Defines the two values by which update.sh knows that a checkout is still as read_state.sh saw it.
current_head() { git symbolic-ref -q HEAD || git rev-parse -q --verify HEAD || :; }
index_sum() { cksum 2>/dev/null <"$GIT_DIR/index" || echo none; }
