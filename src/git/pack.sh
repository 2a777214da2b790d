# Prints a pack. Input: the objects that are wanted, and with a caret those that the receiver has.
# Arguments: options for pack-objects. A line that names no object makes it fail where rev-list has.
{ git rev-list --objects --ignore-missing --missing=allow-any --stdin || echo failed; } |
  git pack-objects --stdout --quiet --delta-base-offset "$@"
