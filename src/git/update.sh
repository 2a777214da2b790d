# Moves refs, HEAD and index entries together. Prints "raced" if the checkout has changed meanwhile.
# Arguments: HEAD and the index's checksum as they were read, the new HEAD, the working tree, and
# whether we hold the lock already. With the first, all happens under git's own lock on the index,
# which is held only while the prepared parts go in.
# Input: rows for update-ref ("first", "next"), for the index ("i"), and of absent paths ("a").
# shellcheck disable=SC2059 # Names come as formats, since they need not be UTF-8.
work=$GIT_DIR/sandbox-$$ lock=
trap 'rm -f "$work.in" "$work.index" "$work.index.lock" ${lock:+"$lock"}' EXIT
cat >"$work.in"
part() { sed -n "s/^$1 //p" "$work.in"; }
raced() { echo raced; exit; }
if grep -q '^i ' "$work.in"; then
  [ "$2" = none ] || cp -p "$GIT_DIR/index" "$work.index"
  [ "$2" = none ] || [ "$(cksum <"$work.index")" = "$2" ] || raced
  (export GIT_INDEX_FILE="$work.index"
    part i | git -c core.protectHFS=true -c core.protectNTFS=true update-index --index-info
    ! grep -q '^a ' "$work.in" || part a | git update-index --skip-worktree --stdin || :
    [ -z "$4" ] || (cd "$4" && GIT_WORK_TREE=$4 timeout 30 git -c core.fsmonitor=false \
      -c core.hooksPath=/dev/null update-index -q --ignore-submodules --refresh) >/dev/null 2>&1 || :)
fi
if [ -n "$1" ]; then
  if [ -z "$5" ]; then
    (set -C; : >"$GIT_DIR/index.lock") 2>/dev/null || raced
    lock=$GIT_DIR/index.lock
  fi
  [ "$(current_head)" = "$(printf "$1")" ] || raced
  [ "$(index_sum)" = "$2" ] || raced
fi
# A name is freed before another can be made in its place.
for turn in first next; do
  ! grep -q "^$turn " "$work.in" || part $turn | git update-ref -m "sandbox: from the other side" --stdin
done
case $3 in
  "") ;;
  refs*) git symbolic-ref -m "sandbox: from the other side" HEAD "$(printf "$3")" ;;
  *) git update-ref -m "sandbox: from the other side" --no-deref HEAD "$3" ;;
esac
[ ! -e "$work.index" ] || mv -f "$work.index" "$GIT_DIR/index"
