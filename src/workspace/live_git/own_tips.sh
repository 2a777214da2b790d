# Prints "COMMIT MODULE" for each tip that a git folder and its submodules have, if the commit is there.
# The objects that it borrowed may be gone, so no history is read.
tips() {
  for tip in $(GIT_DIR=$1 git rev-parse --branches --tags --glob='refs/stas[h]' --revs-only HEAD 2>/dev/null); do
    if GIT_DIR=$1 git cat-file -e "$tip" 2>/dev/null; then printf '%s %s\n' "$tip" "${1#"$COMMON"}"; fi
  done
  beneath "$1/modules"
}
beneath() {
  for folder in "$1"/*; do
    if [ -e "$folder/HEAD" ]; then tips "$folder"
    elif [ -d "$folder" ] && [ ! -h "$folder" ]; then beneath "$folder"; fi
  done
}
[ -e "$COMMON/HEAD" ] || exit 0
(unset -f git; command -v git >/dev/null) || exit 0
tips "$COMMON"
