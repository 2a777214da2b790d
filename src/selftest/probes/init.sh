# Prints the name of process 1, and "reaped" if it reaps an orphan.
cat /proc/1/comm
orphan=$(sh -c 'sleep 0 >/dev/null & echo $!')
for _ in 1 2 3 4 5 6 7 8 9 10; do
  [ -d "/proc/$orphan" ] || { echo reaped; break; }
  sleep 0.1 || sleep 1
done
