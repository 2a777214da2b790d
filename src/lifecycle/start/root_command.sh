# Runs commands.root. The user approved its text alone, so nothing that the agent can write may steer it.
# Argument: the text.
PATH=/usr/sbin:/usr/bin:/sbin:/bin
cd / || exit
exec env -i PATH=$PATH HOME=/ DEBIAN_FRONTEND=noninteractive /bin/sh -c "$1" </dev/null >&2
