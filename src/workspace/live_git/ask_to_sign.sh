#!/bin/sh
# Git takes this for gpg. It leaves the commit for next_to_sign.sh, and waits for the host's answer.
case " $* " in *' -bsau '*) ;; *) exec gpg "$@" ;; esac
box=/dev/shm/.signing
mkdir -p $box
trap 'rm -f $box/$$.*' EXIT
{ (cd "$(git rev-parse --git-common-dir)" && pwd -P); cat; } >$box/$$.draft
mv $box/$$.draft $box/$$.asked
turn=0
until [ -e $box/$$.answer ]; do
  [ ! -p $box/bell ] || [ ! -e $box/$$.asked ] || echo 1<>$box/bell
  [ $((turn += 1)) -lt 3000 ] || echo "the user's machine does not answer" >$box/$$.answer
  sleep 0.05
done
if grep -q '^-----BEGIN' $box/$$.answer; then
  cat $box/$$.answer
  printf '\n[GNUPG:] SIG_CREATED \n' >&2
else
  # Older versions of git do not pass on what this program says.
  sed 's/^/sandbox: /' $box/$$.answer 2>/dev/null >>"/proc/$PPID/fd/2" || cat $box/$$.answer >&2
  exit 1
fi
