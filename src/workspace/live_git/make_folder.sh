# Makes a git folder for a repository that came after the container, and the places to mount it at.
# Only root can replace what is in its parent.
# Arguments: the owner, the folder, and the places.
set -e
chmod u+w / 2>/dev/null || true
owner=$1 folder=$2
shift 2
mkdir -p "$folder"
chown "$owner" "$folder" 2>/dev/null || chmod 777 "$folder"
for place; do [ -e "$place" ] || mkdir -p "$place"; done
