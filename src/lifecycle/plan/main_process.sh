# The container's own process. On a stop it gives the agent's processes five seconds.
PATH=/usr/bin:/bin:$PATH
finish() {
  kill -s TERM -- -1
  for _ in 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20; do
    wait
    kill -s 0 -- -1 || break
    sleep 0.25
  done
  exit 0
}
trap finish TERM
while :; do
  sleep 2147483647 &
  wait
done
