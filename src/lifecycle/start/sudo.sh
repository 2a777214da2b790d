#!/bin/sh
# `sudo` for set-up commands. The real one cannot work in a sandbox, and must not: set-up runs
# files that the agent can write. This one runs its command as the same user, which is enough for
# most of what set-up uses it for, such as a `chown` of the user's own folders.
while :; do
  case $1 in
    -u | -g | --user | --group) shift; [ $# = 0 ] || shift ;;
    --) shift; break ;;
    -*) shift ;;
    *) break ;;
  esac
done
[ $# != 0 ] || exit 0
env "$@" && exit
status=$?
echo "sudo: set-up has no root, so this ran without it, and failed: $*
If it needs root, move it to a Dockerfile, or to commands.root in sandbox.toml." >&2
exit $status
