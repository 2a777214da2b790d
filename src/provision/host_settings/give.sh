# Adds a time zone's file if it is missing, and the certificates on stdin to each bundle there is.
# Arguments: the zone's path (or nothing), its bytes as a printf format, then the bundles' places.
set -e
umask 022
if [ "$1" ] && [ ! -e "$1" ]; then
  mkdir -p "${1%/*}"
  # shellcheck disable=SC2059 # It comes as a format.
  printf "$2" >"$1"
fi
shift 2
[ $# -gt 0 ] || exit 0
added=$(cat) has_bundle=''
mkdir -p /etc/ssl/certs
for bundle; do [ ! -e "$bundle" ] || has_bundle=1; done
[ "$has_bundle" ] || : >"$1"
# Each bundle is replaced, never written through, since it may be a link into a mount.
for bundle; do
  [ -e "$bundle" ] || continue
  { sed '/^# From the host$/,$d' "$bundle"; printf '\n# From the host\n%s\n' "$added"; } >"$bundle.new"
  chmod 644 "$bundle.new"
  mv "$bundle.new" "$bundle"
done
