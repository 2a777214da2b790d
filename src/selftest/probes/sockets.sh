# Prints each socket that is a mount point, has an engine's name under one, or is an argument.
# The first argument is that of the sandbox's own engine, which is left out.
own=$1
shift
# shellcheck disable=SC3013 # Every shell has -ef.
sockets() { for path; do [ ! -S "$path" ] || [ "$path" -ef "$own" ] || echo "$path"; done; }
while read -r _ _ _ _ point _; do
  sockets "$point" "$point"/docker.sock "$point"/podman.sock "$point"/podman/podman.sock
done </proc/self/mountinfo
sockets "$@"
