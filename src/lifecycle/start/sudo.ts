/**
 * `sudo` for set-up commands. The real one cannot work in a sandbox, and must not: set-up runs
 * files that the agent can write. This one runs its command as the same user, which is enough for
 * most of what set-up uses it for, such as a `chown` of the user's own folders.
 */

import { shellQuote } from "../../../lib/text.ts";

const SUDO = `#!/bin/sh
while :; do
  case $1 in
    -u | -g | --user | --group) shift; [ $# = 0 ] || shift ;;
    --) shift; break ;;
    -*) shift ;;
    *) break ;;
  esac
done
[ $# != 0 ] || exit 0
env "$@" && exit
status=$?
echo "sudo: set-up has no root, so this ran without it, and failed: $*
If it needs root, move it to a Dockerfile, or to commands.root in sandbox.toml." >&2
exit $status`;

const WITH_SUDO = `folder=/tmp/.set-up
if command -v sudo >/dev/null && mkdir -p $folder 2>/dev/null; then
  printf '%s\\n' ${shellQuote(SUDO)} >$folder/sudo && chmod +x $folder/sudo && PATH=$folder:$PATH
fi
exec /bin/sh -c "$0"`;

/** The arguments that run shell text with that in place of the image's own, if it has one. */
export function withSudo(text: string): string[] {
  return ["/bin/sh", "-c", WITH_SUDO, text];
}
