#!/bin/sh
# sandbox, in its offline form: this script, then the official deno binary, then the program.
# The two are unpacked once into a folder that only the user can write to.
cache=$XDG_CACHE_HOME
case $cache in /*) ;; *) cache=$HOME/.cache ;; esac
case $cache in /.cache | [!/]*) echo "error: HOME is not set to an absolute path" >&2 && exit 1 ;; esac
cache=$cache/sandbox/runtime
runtime=$cache/deno-@DENO_ID@
program=$cache/program-@PROGRAM_ID@
case $0 in /*) self=$0 ;; *) self=$PWD/$0 ;; esac

unpack() (
  # The caller's PATH may lead into a project, where an agent can write.
  PATH=/usr/bin:/bin:/run/current-system/sw/bin
  umask 077
  mkdir -p "$cache" && work=$(mktemp -d "$cache/unpacking.XXXXXX") || exit
  trap 'rm -rf "$work"' EXIT
  if [ ! -x "$runtime" ]; then
    # Linux caches large writes in large pages, which each start then maps sooner.
    tail -c +@DENO_START@ "$self" | head -c @DENO_SIZE@ |
      dd ibs=65536 obs=4194304 status=none >"$work/deno" &&
      [ $(($(wc -c <"$work/deno"))) = @DENO_SIZE@ ] &&
      chmod 700 "$work/deno" && mv "$work/deno" "$runtime" || exit
  fi
  mkdir "$work/${program##*/}" &&
    tail -c +@PROGRAM_START@ "$self" | tar -xof - -C "$work/${program##*/}" || exit
  # A copy's server may be another user, and has this folder mounted. The one above stays closed.
  chmod -R go+rX "$work" "$runtime" && chmod go+rx "$cache" || exit
  # Of two first runs at once, either may be the one to put it in place.
  mv "$work/${program##*/}" "$cache" 2>/dev/null || [ -f "$program/main.js" ]
)

[ -x "$runtime" ] && [ -f "$program/main.js" ] || unpack || {
  echo "error: could not unpack into $cache. XDG_CACHE_HOME can name another folder." >&2
  exit 1
}
# In a container of our own making, we may be another user than the one who checked this.
# shellcheck disable=SC3067 # dash, bash and busybox all have -O.
[ -O "$cache" ] || [ "$SANDBOX_LAUNCHER" = "$self" ] || {
  echo "error: $cache belongs to another user. XDG_CACHE_HOME can name another folder." >&2
  exit 1
}
# The flags keep deno from reading any deno.json, package.json or lock file that an agent wrote.
unset NODE_OPTIONS DENO_V8_FLAGS DENO_COMPAT
# V8 caches only the functions that it compiles at once, so for `run` that is all of them. Its cache
# holds for one set of flags.
case $1 in run) eager=,--no-lazy ;; *) eager= ;; esac
export SANDBOX_LAUNCHER="$self" DENO_DIR="$cache/compiled${eager:+-whole}"
export DENO_NO_PACKAGE_JSON=1 DENO_NO_UPDATE_CHECK=1
# Background processes need to be small more than they need to start soon.
case $1 in __*) ;; *) export GLIBC_TUNABLES="${GLIBC_TUNABLES-@HEAP_TUNING@}" ;; esac
# shellcheck disable=SC2093 # What follows is data.
exec "$runtime" run --no-config --no-lock --no-npm --no-remote "@V8_FLAGS@$eager" @FLAGS@ "$program/main.js" "$@"
