# Prints "shared" if /tried is the folder that we meant.
# Arguments: a mark's name or nothing, the size and time to expect without one, and "rw" or "ro".
if [ -n "$1" ]; then [ -e "/tried/$1" ]; else [ "$(stat -c %s:%Y /tried)" = "$2" ]; fi || exit 0
if [ "$3" = ro ] || [ -w /tried ]; then echo shared; fi
