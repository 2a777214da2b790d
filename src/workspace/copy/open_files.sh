# Prints where the folder $1 really is; then open files, shared mappings and locks; and then "end".
# Processes come and go meanwhile, and those of other users cannot be read, so that is no failure.
PATH=/usr/bin:/bin:$PATH
export LC_ALL=C.UTF-8 QUOTING_STYLE=literal
command -v ls >/dev/null && command -v grep >/dev/null && [ -d /proc/$$/fd ] && cd "$1" || exit
pwd -P
ls -ln /proc/[0-9]*/fd/ 2>/dev/null
grep -h -e ' .w.s ' -e '^[0-9]*: ' /proc/[0-9]*/maps /proc/locks 2>/dev/null
echo end
