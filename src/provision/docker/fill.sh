# Prepares the volumes of a new container, as root in the engine's image.
# Arguments: the owner, the place of the client's volume, and that of the engine's data.
set -e
umask 022
owner=$1 folder=$2 data=$3
cp -R /client/lib "$folder"
mkdir -p "$folder/bin" "$folder/plugins" "$folder/run" "$data/docker" "$data/home"
chown "$owner" "$folder/run" "$data/docker" "$data/home"
chmod 755 "$folder" "$data"
# An engine takes an empty volume for its own to fill, and to give an owner.
mkdir -p /tmp/.docker
chmod 1777 /tmp /tmp/.docker

# launcher PATH [LINE]
launcher() {
  # shellcheck disable=SC2016 # For the script that is written.
  printf '#!/bin/sh\n%s\nexec %s/lib/loader --library-path %s/lib --argv0 "$0" %s/lib/%s "$@"\n' \
    "${2:-}" "$folder" "$folder" "$folder" "${1##*/}" >"$folder/$1"
  chmod 755 "$folder/$1"
}
launcher plugins/docker-buildx
launcher plugins/docker-compose
launcher bin/docker-compose
# The system's folders for plugins may be read-only.
launcher bin/docker "own=\${DOCKER_CONFIG:-\$HOME/.docker}/cli-plugins
[ -e \"\$own/docker-compose\" ] || { mkdir -p \"\$own\" && ln -sf $folder/plugins/* \"\$own\"; } 2>/dev/null"
