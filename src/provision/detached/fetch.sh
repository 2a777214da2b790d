# Prints a detached command's status line, then the next piece of its output. It follows find_leader.sh.
# Arguments: HOME, the runs' folder in there, the id, an offset and the most bytes to print.
# The order matters: a runner that has gone has written its `exit` or never will, and once there is
# an `exit` the output is complete.
status=gone whole=1 offset=$4 start=$4 length=0 more=0 at='' next=''
! find_leader "$3" 2>/dev/null || status=running
if cd "$1/$2/$3" 2>/dev/null; then
  [ -f exit ] && read -r line <"exit" && status=$line
  [ -e whole ] || whole=0
  for part in output/*; do
    part=${part#*/}
    case $part in *[!0-9]*) continue ;; esac
    if [ "$part" -le "$offset" ]; then [ "$at" ] && [ "$part" -le "$at" ] || at=$part
    else [ "$next" ] && [ "$part" -ge "$next" ] || next=$part more=1
    fi
  done
fi
measure() { size=$(wc -c <"output/$at") && length=$((at + size - start)) || exit; }
[ -z "$at" ] || measure
if [ $length -le 0 ] && [ "$next" ]; then at=$next start=$next; measure; fi
[ $length -ge 0 ] || length=0
[ $length -le "$5" ] || length=$5 more=1
echo "$status $whole $more $start $length"
[ "$length" = 0 ] || tail -c +$((start - at + 1)) "output/$at" | head -c "$length"
