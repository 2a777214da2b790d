# Puts a copy in the place of each file that has another name, in the folders that are its arguments.
# Prints a line for each folder that had any. Modes and times stay, so that nothing is rebuilt.
set -e
for folder; do
  cd "$folder" 2>/dev/null || continue
  rm -rf .unlinking
  [ "$(find . -xdev -type f -links +1 -print -quit)" ] || continue
  mkdir .unlinking
  find . -xdev -type f -links +1 -exec cp -p --parents -t .unlinking -- {} +
  cp -Rlf .unlinking/. .
  rm -rf .unlinking
  echo copied
done
