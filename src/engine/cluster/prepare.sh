# Runs before any other container of the pod, each time that its network is made, and they never
# start if it fails. It takes every device out of that network, so that from then on the only way
# out is the link. Some kernels have idle tunnel devices that cannot be deleted.
# Arguments: the folders for tools and for notes, the text of enter.sh and its process limit and
# unwanted variables, the volumes' owner, those to delete, and then those to make.
tools=$1 notes=$2 enter=$3 limit=$4 unwanted=$5 owner=$6 removed=$7
shift 7
PATH=/usr/sbin:/usr/bin:/sbin:/bin
addresses=$(ip -oneline address | sed -n 's/.* inet6* \([^ ]*\).*/\1/p' | tr '\n' ' ')
for device in $(ip -oneline link | sed 's/^[0-9]*: \([^:@]*\).*/\1/'); do
  [ "$device" = lo ] || ip link delete "$device" 2>/dev/null || true
done
left=$({ ip -oneline link show up; ip -oneline address; } | grep -v '^[0-9]*: lo[: ]' || true)
[ -z "$left" ] || { echo "the pod could not be cut off from the cluster: $left" >&2; exit 1; }

cp /bin/busybox "$tools/busybox"; cp /usr/bin/tini-static "$tools/init"
printf '%s\n' "b=$tools/busybox pod_notes=$notes pod_limit=$limit; unset $unwanted" "$enter" \
  >"$tools/enter"
chmod 755 "$tools" "$tools"/*; chmod 700 "$notes"
for volume in $removed; do rm -rf "/claim/$volume"; done
for volume; do
  mkdir -p "/claim/$volume"
  [ -z "$owner" ] || [ "$(stat -c %u:%g "/claim/$volume")" = "$owner" ] ||
    chown -hR "$owner" "/claim/$volume"
  case $volume in *-tmp) chmod 1777 "/claim/$volume" ;; esac
done
echo "${KUBERNETES_SERVICE_HOST:+$KUBERNETES_SERVICE_HOST }${addresses% }" >/dev/termination-log
