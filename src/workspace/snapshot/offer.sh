# Moves a branch to a commit, unless that would lose commits of its own. Input: a pack.
# Arguments: the branch, the commit, and the one that it was given before, if any.
old=$(git rev-parse --quiet --verify "refs/heads/$1") || old=
[ -z "$old" ] || git merge-base --is-ancestor "$old" refs/heads/main || [ "$old" = "$3" ] || {
  echo "the branch $1 inside has commits of its own; rename it" >&2; exit 1; }
git index-pack --stdin >/dev/null
git update-ref "refs/heads/$1" "$2"
