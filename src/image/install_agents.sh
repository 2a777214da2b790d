# Arguments: pairs of a package and its command. Their node stays off the project's PATH.
mise install node@22
bin=$(mise where node@22)/bin
while [ $# -gt 0 ]; do
  PATH=$bin:$PATH npm install --global --prefix /opt/agents --cache /tmp/npm --no-fund --no-audit "$1"
  program=$(readlink -e "/opt/agents/bin/$2")
  [ "$(head -c 2 "$program")" != '#!' ] || program="$bin/node $program"
  printf '#!/bin/sh\nexec %s "$@"\n' "$program" >"/usr/local/bin/$2"
  chmod 755 "/usr/local/bin/$2"
  shift 2
done
rm -rf /tmp/npm; find /opt/mise ! -type l ! -perm -o=w -exec chmod a+rwX {} +
