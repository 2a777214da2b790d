# Prints a regular file. Arguments: its path, and the most bytes to print.
[ -e "$1" ] || { echo "there is no file $1" >&2; exit 1; }
[ -f "$1" ] || { echo "$1 is not a regular file" >&2; exit 1; }
head -c "$2" <"$1"
