# Prints each socket that is a mount point, has an engine's name under one, or is an argument.
sockets() { for path; do [ ! -S "$path" ] || echo "$path"; done; }
while read -r _ _ _ _ point _; do
  sockets "$point" "$point"/docker.sock "$point"/podman.sock "$point"/podman/podman.sock
done </proc/self/mountinfo
sockets "$@"
