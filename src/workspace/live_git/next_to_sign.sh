# Answers the last request with the input, then waits for another, and prints its name and its text.
# Argument: the last one's name, if any.
mkdir -p /dev/shm/.signing
cd /dev/shm/.signing || exit
[ -z "$1" ] || { cat >"$1.part" && mv "$1.part" "$1.answer"; }
[ -p bell ] || { rm -f bell; mkfifo bell; } || exit
until set -- *.asked; [ -e "$1" ]; do read -r _ <bell; done
echo "${1%.asked}"
cat "$1"
rm -f "$1"
