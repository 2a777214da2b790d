# Removes the lock on the index if it is ours, and says so. Argument: the sandbox's id.
! grep -qsx "sandbox $1" "$GIT_DIR/index.lock" || { rm -f "$GIT_DIR/index.lock"; echo released; }
