# Prints where the folder $0 really is; then open files, shared mappings and locks; and then "end".
# Processes come and go meanwhile, and those of other users cannot be read, so only a failure to list
# our own is one.
PATH=/usr/bin:/bin:$PATH
export LC_ALL=C.UTF-8 QUOTING_STYLE=literal
cd "$0" && pwd -P && ls /proc/$$/fd >/dev/null || exit
ls -ln /proc/[0-9]*/fd/ 2>/dev/null
grep -h ' .w.s ' /proc/[0-9]*/maps 2>/dev/null
[ ! -r /proc/locks ] || cat /proc/locks
echo end
