# Prints the kernel's version and its mount table. An image need have no `cat`.
for file in /proc/version /proc/self/mountinfo; do
  while read -r line; do printf '%s\n' "$line"; done <$file
done
