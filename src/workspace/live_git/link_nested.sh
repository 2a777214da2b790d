# In a filtered copy, leads each nested repository's .git to the sandbox's own git folder. A repository
# that the agent has made there stays. Prints a line for each worktree that has yet to arrive.
# Arguments: the folder that the git folders are in, then pairs of a .git and a git folder or nothing.
within=$1
shift
while [ $# -gt 0 ]; do
  # shellcheck disable=SC3013 # dash, bash and busybox all have -ef.
  if [ -z "$2" ] || [ ! "$1" -ef "$2" ]; then
    [ ! -h "$1" ] || case $(readlink "$1") in "$within"/*) rm -f "$1" ;; esac
    [ -z "$2" ] || [ -e "$1" ] || ln -s "$2" "$1" 2>/dev/null || echo missing
  fi
  shift 2
done
