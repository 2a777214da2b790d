# Starts runner.sh in a session of its own. It exits with 3 if nothing was started.
# Arguments: the runner's text, then the runner's arguments.
for program in setsid dd wc head tail mkdir rm sleep; do
  command -v $program >/dev/null || { echo "the image has no $program" >&2; exit 3; }
done
runner=$1
shift
mkdir -p "$1/output" && true >"$1/whole" || exit 3
# The second `setsid` finds that it leads a group, and forks. A shell's `&` would leave INT and QUIT
# ignored in the command and all that it starts.
[ "$(setsid setsid /bin/sh -c "$runner" sh "$@" </dev/null)" = started ] || exit 3
