# Dials listeners side by side. Prints for each: its index, the status, the times of its start and
# end, and the limit in seconds. Arguments: a protocol, an address and a port for each.
has() { command -v "$1" >/dev/null; }

# With whichever tool the image has. The status is 127 if there is none.
dial() {
  case $2 in *:*) url="http://[$2]:$3/" ;; *) url="http://$2:$3/" ;; esac
  if has bash && has timeout; then
    # shellcheck disable=SC2016 # bash expands these.
    timeout "$limit" bash -c 'exec 3<>"/dev/$0/$1/$2" && if [ "$0" = udp ]; then echo >&3; else read -r <&3; fi' "$@"
  elif [ "$1" = udp ]; then return 127
  elif has nc; then nc -w "$limit" "$2" "$3"
  elif has curl; then curl -q --noproxy '*' -m "$limit" "$url"
  elif has wget; then wget -T "$limit" -O - "$url"
  else return 127
  fi >/dev/null
}

read -r began _ </proc/uptime; sh -c 'sh -c :; sh -c :'; read -r ended _ </proc/uptime
limit=$((3 + (${ended%.*}${ended#*.} - ${began%.*}${began#*.}) / 3))
index=0
while [ $# -gt 0 ]; do
  {
    read -r began _ </proc/uptime; dial "$1" "$2" "$3"; code=$?; read -r ended _ </proc/uptime
    echo "$index $code $began $ended $limit"
  } &
  index=$((index + 1))
  shift 3
done
wait
