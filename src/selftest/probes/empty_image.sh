# Gives the sandbox's own Docker engine an image that needs no download. It has only links into /usr.
cd "$(mktemp -d)" || exit
for name in bin lib lib64; do ln -s "usr/$name" "$name"; done
tar -c --owner=0 --group=0 . | docker import - empty
