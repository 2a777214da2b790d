# Writes the plain files of HOME that match as a tar stream, or nothing if there is none. A folder
# that is reached through a link is passed over. Arguments: patterns for `find -path`.
set -e
mkdir -p /volume
cd /volume
for pattern; do
  top=${pattern%%\**}
  top=${top%/*}
  [ "$(cd "./$top" 2>/dev/null && pwd -P)" != "$PWD/$top" ] ||
    find "./$top" -type f -path "./$pattern" -print0
done >/tmp/found
[ ! -s /tmp/found ] || tar --create --null --no-recursion --files-from=/tmp/found
