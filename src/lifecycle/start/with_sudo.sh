# Runs shell text with our `sudo` in place of the image's own, if it has one.
# Arguments: the text of that `sudo`, and the text to run.
folder=/tmp/.set-up
if command -v sudo >/dev/null && mkdir -p $folder 2>/dev/null; then
  printf '%s\n' "$1" >$folder/sudo && chmod +x $folder/sudo && PATH=$folder:$PATH
fi
exec /bin/sh -c "$2"
