# Defines `find_leader SESSION`, which sets `leader`, and for a name also its `state`.
# SESSION is an id, or a name that the leader's script has for a first line, after a `#`.
# shellcheck disable=SC2034 # For the script that follows.
find_leader() {
  case $1 in *[!0-9]*) ;; *) leader=$1 state=''; return 0 ;; esac
  for stat in /proc/[0-9]*/stat; do
    read -r line <"$stat" || continue
    # shellcheck disable=SC2086 # Split into its fields.
    set -- "$1" ${line##*) }
    leader=${line%% *} state=$2
    [ "$5" = "$leader" ] || continue
    read -r line <"/proc/$leader/cmdline"
    case $line in *"#$1") return 0 ;; esac
  done
  return 1
}
