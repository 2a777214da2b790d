# The engine's first process, which is the sandbox's user. Arguments: its socket, and its data's folder.
export PATH=/usr/local/bin:/usr/sbin:/usr/bin HOME="$2/home" XDG_RUNTIME_DIR=/dev/shm/run
# With this, dockerd does not try to load an AppArmor profile of its own.
export container=docker
mkdir -p "$XDG_RUNTIME_DIR"
umask 022
# podman lets a user keep the container's capabilities. slirp4netns is the only way out of the new
# network namespace, and it dials from the sandbox's, behind the rules. Docker's usual ranges would
# hide the host, whose address is in them if it runs Docker too.
# shellcheck disable=SC2016 # For the shell in the new namespaces.
exec setpriv --inh-caps=-all --ambient-caps=-all tini -- \
  rootlesskit --state-dir="$XDG_RUNTIME_DIR/rootlesskit" --net=slirp4netns --mtu=65520 \
  --cidr=10.213.77.0/24 --slirp4netns-seccomp=auto --port-driver=builtin \
  --copy-up=/etc --copy-up=/run sh -ec '
  rm -f "$1" /run/docker.sock
  ln -s "$1" /run/docker.sock
  exec dockerd --host="unix://$1" --group=0 --data-root="$2/docker" --log-level=warn \
    --shutdown-timeout=8 --host-gateway-ip=10.213.77.2 --bip=10.213.78.1/23 \
    --default-address-pool=base=10.213.128.0/17,size=24' sh "$@"
