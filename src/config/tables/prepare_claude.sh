# Runs in Claude Code's launcher.
# shellcheck disable=SC2154 # The launcher sets $project.
export DISABLE_AUTOUPDATER=1
# Its own sandbox cannot start within this one. With it on, it would run commands unasked.
__own=$(cat "$project"/.claude/settings*.json .claude/settings*.json 2>/dev/null | tr -d ' \t\r\n')
case $__own in
  *'"sandbox":{'*'"autoAllowBashIfSandboxed":false'*) set -- --settings '{"sandbox":{"enabled":false}}' "$@" ;;
  *'"sandbox":{'*'"enabled":true'*) set -- --settings '{"sandbox":{"enabled":false},"permissions":{"allow":["Bash"]}}' "$@" ;;
esac
