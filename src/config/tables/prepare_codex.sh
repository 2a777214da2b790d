# Runs in Codex's launcher.
# shellcheck disable=SC2154,SC2034 # The launcher sets $project, and reads $login.

# In a terminal it takes a key only from its login's file, and it takes no URL from a variable.
__key=${CODEX_API_KEY:-$OPENAI_API_KEY}
case $__key in
  stand-in-for-*) login="{\"auth_mode\":\"apikey\",\"OPENAI_API_KEY\":\"$__key\"}" ;;
  ?*) export CODEX_API_KEY="$__key" ;;
esac
[ -z "$OPENAI_BASE_URL" ] || set -- -c "openai_base_url=\"$OPENAI_BASE_URL\"" "$@"

# Its own sandbox cannot start within this one, which confines writes in much the same way.
__last=''
for __word; do
  shift
  case "$__last $__word" in
    '-s workspace-write' | '--sandbox workspace-write') __word=danger-full-access ;;
    *' --sandbox=workspace-write' | *' -sworkspace-write' | *' --full-auto') __word=--sandbox=danger-full-access ;;
    -c\ sandbox_mode*workspace-write* | --config\ sandbox_mode*workspace-write*) __word=sandbox_mode=danger-full-access ;;
  esac
  set -- "$@" "$__word"
  __last=$__word
done
! grep -qs '^ *sandbox_mode *=.*workspace-write' "$project/.codex/config.toml" ||
  set -- -c sandbox_mode=danger-full-access "$@"
