# Lists main, the other branches and the detached HEAD that have more commits, and nested repositories.
# Arguments: commits that do not count.
refs=$(git for-each-ref --format='%(objectname) %(refname)' refs/heads)
printf '%s\n' "$refs" | while read -r commit ref; do
  case $ref in
    "") ;;
    refs/heads/main) echo "main $commit" ;;
    *) number=$(git rev-list --ignore-missing --count "$commit" --not refs/heads/main "$@" --)
      [ "$number" = 0 ] || printf 'branch %s %s %s\n' "$commit" "$number" "$ref" ;;
  esac
done
read -r head _ <.git/HEAD && [ "$head" = ref: ] ||
  echo "detached $(git rev-list --ignore-missing --count HEAD --not --branches "$@" --)"
git -c core.quotePath=false ls-files --stage | grep ^160000 | while read -r _ _ _ path; do
  [ ! -e "$path/.git" ] || printf 'nested %s\n' "$path"
done
