# Loads the image on standard input, and gives it the name that the user typed, which podman's
# archive may not have. Arguments: the client, and that name.
set -e
said=$("$1" load --quiet)
case $2 in *@* | sha256:*) ;; *) "$1" tag "${said##* }" "$2" ;; esac
