# Holds a pod until nothing else has run in it for two minutes. Argument: busybox's path.
trap 'exit 0' TERM
busybox=$1 idle=0
while [ $((idle += 1)) -lt 120 ]; do
  "$busybox" sleep 1 & wait
  set -- /proc/[0-9]*; [ $# -le 2 ] || idle=0
done
