# Runs in Claude Code's launcher.
# shellcheck disable=SC2154 # The launcher sets $login and $folder.
export DISABLE_AUTOUPDATER=1
if [ "$login" ]; then
  export ANTHROPIC_BASE_URL="$login"
  grep -qs stand-in "$folder/.credentials.json" || export CLAUDE_CODE_OAUTH_TOKEN="$CLAUDE_LOGIN"
fi
