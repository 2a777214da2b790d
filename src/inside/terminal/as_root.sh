# Starts a command of the user's as root, with nothing that the agent can write in its way.
PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
cd / || exit
exec env -i PATH=$PATH HOME=/root TERM="${TERM:-dumb}" "$@"
