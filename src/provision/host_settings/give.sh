# Adds a time zone's file if it is missing, and certificates to each bundle there is. The shell text
# on stdin writes those as `added`, Java's store as `cacerts`, and a script for node.
# Arguments: the zone's path (or nothing), its bytes as a printf format, the folder for those
# files, then the bundles' places.
set -e
umask 022
if [ "$1" ] && [ ! -e "$1" ]; then
  mkdir -p "${1%/*}"
  # shellcheck disable=SC2059 # It comes as a format.
  printf "$2" >"$1"
fi
folder=$3
shift 3
[ $# -gt 0 ] || { cat >/dev/null; exit 0; }
mkdir -p "$folder"
[ -d /etc/ssl/certs ] || { rm -f /etc/ssl/certs; mkdir /etc/ssl/certs; }
(cd "$folder" && exec sh -es)
for store in /etc/ssl/certs/java/cacerts /etc/pki/ca-trust/extracted/java/cacerts; do
  [ ! -e "$store" ] || ln -sf "$folder/cacerts" "$store"
done
# Where GnuTLS looks on Fedora and on Arch.
for anchors in /etc/pki/ca-trust/source/anchors /etc/ca-certificates/trust-source/anchors; do
  [ ! -d "${anchors%/*/*}/extracted" ] || { mkdir -p $anchors && cp "$folder/added" $anchors/added.pem; }
done
added=$(cat "$folder/added") has_bundle=''
for bundle; do [ ! -e "$bundle" ] || has_bundle=1; done
[ "$has_bundle" ] || : >"$1"
# Each bundle is replaced, never written through, since it may be a link into a mount.
for bundle; do
  [ -e "$bundle" ] || continue
  { sed '/^# From the host$/,$d' "$bundle"; printf '\n# From the host\n%s\n' "$added"; } >"$bundle.new"
  chmod 644 "$bundle.new"
  mv "$bundle.new" "$bundle"
done
