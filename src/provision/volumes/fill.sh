# Arguments: the owner, and the folder of the image that an empty volume starts as.
set -e
[ -n "$(ls -A /volume)" ] || [ ! -d "$2" ] || cp -a "$2/." /volume/
chown -hR "$1" /volume
