# Runs the image's own docker, if it has one, and ends there unless that may have lacked an engine.
# shellcheck disable=SC2034 # What follows this script exits with $status.
status=1
set -f
IFS=:
for folder in $PATH; do
  if [ "$folder/docker" = "$0" ] || [ ! -x "$folder/docker" ]; then continue; fi
  [ -z "$DOCKER_HOST$DOCKER_CONTEXT" ] || exec "$folder/docker" "$@"
  "$folder/docker" "$@" && exit
  status=$?
  break
done
