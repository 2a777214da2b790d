# The engine's container cannot have no-new-privileges, so nothing in its image may lead to root.
# All that is left can map the ids in /etc/subuid, and listen on a low port.
find / -xdev -type f -perm /6000 -exec chmod ug-s {} +
setcap cap_setuid,cap_setfcap=ep /usr/bin/newuidmap
setcap cap_setgid=ep /usr/bin/newgidmap
setcap cap_net_bind_service=ep /usr/bin/rootlesskit
# The client and its libraries, so that it runs in any image.
mkdir -p /client/lib
cp /usr/bin/docker /usr/libexec/docker/cli-plugins/docker-buildx \
  /usr/libexec/docker/cli-plugins/docker-compose /client/lib
for library in $(ldd /client/lib/* | grep -o '[[:space:]]/[^ ]*' | sort -u); do
  cp -L "$library" /client/lib
done
mv /client/lib/ld-linux* /client/lib/loader
