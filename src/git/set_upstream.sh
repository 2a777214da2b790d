# Sets or removes a branch's upstream. Arguments: the branch, then the remote and its ref, if any.
# shellcheck disable=SC2059 # Names come as formats, since they need not be UTF-8.
branch=branch.$(printf "$1")
if [ -n "$2" ]; then
  git config --file "$COMMON/config" --replace-all "$branch.remote" "$(printf "$2")"
  git config --file "$COMMON/config" --replace-all "$branch.merge" "$(printf "$3")"
else
  for key in remote merge; do git config --file "$COMMON/config" --unset-all "$branch.$key" || [ $? = 5 ]; done
fi
