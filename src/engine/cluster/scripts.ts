/** The shell text that runs in a pod. */

import { PROCESS_LIMIT } from "../container.ts";
import { BUSYBOX, NOTES, TOOLS } from "../pod_names.ts";

/**
 * Runs before any other container of the pod, each time that its network is made, and they never
 * start if it fails. It takes every device out of that network, so that from then on the only way
 * out is the link. Some kernels have idle tunnel devices that cannot be deleted.
 *
 * Arguments: the text of ENTER, the volumes' owner, those to delete, and then those to make.
 */
export const PREPARE = `PATH=/usr/sbin:/usr/bin:/sbin:/bin
around=$(ip -oneline address | sed -n 's/.* inet6* \\([^ ]*\\).*/\\1/p')
for device in $(ip -oneline link | sed 's/^[0-9]*: \\([^:@]*\\).*/\\1/'); do
  [ $device = lo ] || ip link delete $device 2>/dev/null || true
done
left=$({ ip -oneline link show up; ip -oneline address; } | grep -v '^[0-9]*: lo[: ]' || true)
[ -z "$left" ] || { echo "the pod could not be cut off from the cluster: $left" >&2; exit 1; }

cp /bin/busybox ${BUSYBOX}; cp /usr/bin/tini-static ${TOOLS}/init
printf %s "$1" >${TOOLS}/enter
chmod 755 ${TOOLS} ${TOOLS}/*; chmod 700 ${NOTES}
owner=$2 removed=$3; shift 3
for volume in $removed; do rm -rf "/claim/$volume"; done
for volume; do
  mkdir -p "/claim/$volume"
  [ -z "$owner" ] || [ "$(stat -c %u:%g "/claim/$volume")" = "$owner" ] ||
    chown -hR "$owner" "/claim/$volume"
  case $volume in *-tmp) chmod 1777 "/claim/$volume" ;; esac
done
echo $KUBERNETES_SERVICE_HOST $around >/dev/termination-log`;

/** The kubelet sets these whatever a pod asks for. */
export const SERVICE_VARIABLES: readonly string[] = [
  ...["HOST", "PORT", "PORT_HTTPS"].map((it) => `KUBERNETES_SERVICE_${it}`),
  "KUBERNETES_PORT",
  ...["", "_PROTO", "_PORT", "_ADDR"].map((it) => `KUBERNETES_PORT_443_TCP${it}`),
];

/**
 * Every `exec` starts here, since kubectl can name neither a user nor a variable. The first argument
 * says how the command comes: as further arguments, in a note, or on the input (see exec.ts).
 */
export const ENTER = `b=${BUSYBOX} lead=
unset ${SERVICE_VARIABLES.join(" ")}
[ ! -e ${NOTES}/variables ] || . ${NOTES}/variables
become() {
  if [ "$user" ]; then
    $b chown -f $user /proc/self/fd/0 /proc/self/fd/1 /proc/self/fd/2
    ulimit -u ${PROCESS_LIMIT} 2>/dev/null
    set -- $b nsenter -F -S \${user%:*} -G \${user#*:} "$@"
  fi
  exec $lead "$@"
}
bytes() { $b dd bs=$1 count=1 iflag=fullblock status=none; }
case $1 in
  plain) user=$2; shift 2; become "$@" ;;
  noted)
    note=${NOTES}/$2 tries=0
    until [ -e $note ]; do [ $((tries += 1)) -lt 3000 ] || exit 125; $b usleep 20000; done
    . $note; $b rm $note; become "$@" ;;
esac
read -r size && text=$(bytes $size) || exit 125
eval "$text"
lead="$b setsid"
exec 3>&2 2>/dev/null
{
  while read -r size && [ $size != 0 ] && bytes $size; do :; done
  exec $b cat >/dev/null
} 3>&- | {
  (exec 2>&3 3>&-; become "$@")
  code=$?
  exec <&-
  finish $code
}`;

/** Holds the companion's container. It lives through `kill -1`, by which an old companion is ended. */
export const HOLD = "trap 'exit 0' TERM; while :; do sleep 2147483647 & wait; done";

/** Holds a side pod, until nothing else has run in it for two minutes. */
export const HOLD_WHILE_USED = `trap 'exit 0' TERM; idle=0
while [ $((idle += 1)) -lt 120 ]; do
  ${BUSYBOX} sleep 1 & wait
  set -- /proc/[0-9]*; [ $# -le 2 ] || idle=0
done`;
