# Prints "ready" if the engine answers within a few seconds. Arguments: the client, and the socket.
tries=0
while [ $((tries += 1)) -le 60 ]; do
  if [ -S "$2" ] && "$1" --host "unix://$2" version >/dev/null 2>&1; then
    echo ready
    break
  fi
  sleep 0.05
done
