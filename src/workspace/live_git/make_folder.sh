# Makes git folders for repositories that the container has no volume for, and places to mount at.
# Only root can replace what is in their parent.
# Arguments: the owner, the number of git folders, those, and the places.
set -e
chmod u+w / 2>/dev/null || true
owner=$1 number=$2
shift 2
for place; do [ -e "$place" ] || mkdir -p "$place"; done
for folder; do
  [ $((number -= 1)) -ge 0 ] || break
  chown "$owner" "$folder" 2>/dev/null || chmod 777 "$folder"
done
