# Fills HOME's volume from a tar stream. Argument: the owner.
set -e
cd /volume
tar --extract --no-same-owner
chown -hR "$1" .
