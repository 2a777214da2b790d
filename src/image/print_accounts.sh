# Prints /etc/passwd and /etc/group, each followed by the argument. It uses only the shell's own
# commands, since an image need have no others.
for file in /etc/passwd /etc/group; do
  [ ! -r $file ] || while IFS= read -r line || [ "$line" ]; do printf '%s\n' "$line"; done <$file
  printf %s "$1"
done
