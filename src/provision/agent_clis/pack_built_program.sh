# Writes an agent that a recipe installed as a tar stream, with its node and a script that starts it.
# Arguments: the tool's name and its package.
set -e
mkdir /tmp/copy
cd /tmp/copy
package=/opt/agents/lib/node_modules/$2
program=$(readlink -e "/opt/agents/bin/$1")
mkdir -p "node_modules/$2"
cp -a "$package/." "node_modules/$2"
start="\"\${0%/*}/node_modules/$2${program#"$package"}\""
if [ "$(head -c 2 "$program")" = '#!' ]; then
  cp "$(mise where node@22)/bin/node" .
  start="\"\${0%/*}/node\" $start"
fi
printf '#!/bin/sh\nexec %s "$@"\n' "$start" >start
chmod 755 start
tar -cf - .
