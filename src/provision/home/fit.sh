# Fits HOME's volume to a new container. The user's git settings go, since it may be a snapshot's.
# Arguments: the owner, a folder to copy in or nothing, and mount points to take out if they are empty.
set -e
owner=$1 from=$2
shift 2
[ ! -d "$from" ] || cp -af "$from/." /volume/
cd /volume
rm -rf .git-from-host
for point; do rmdir "$point" 2>/dev/null || [ -s "$point" ] || [ ! -f "$point" ] || rm "$point"; done
chown -hR "$owner" .
