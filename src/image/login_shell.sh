# Prints the environment, and then that of a shell, each between marks. A shell that waits for
# something is given up on. Arguments: the mark, the shell and its flags.
print="printf %s $1; cat /proc/self/environ; printf %s $1"
eval "$print"
"$2" "$3" "$print" </dev/null 2>/dev/null &
shell=$!
(sleep 10; kill -9 $shell) >/dev/null 2>&1 &
wait $shell
