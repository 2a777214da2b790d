# The functions of an agent's launcher. Their calls follow, around the tool's own `prepare`.
# shellcheck disable=SC2034 # `prepare` reads `folder`, `key` and `login`.
key='' login=''
look_up() { eval "__value=\$$1"; }

# Arguments: a variable and its value, unless it has one.
set_default() { look_up "$1"; [ "$__value" ] || export "$1=$2"; }

# Arguments: the tool's folder from HOME, and the variable that moves it, if any.
use_folder() {
  __value=
  [ -z "$2" ] || look_up "$2"
  folder=${__value:-$HOME/$1}
  [ -z "$2" ] || export "$2=$folder"
  [ -d "$folder" ] || mkdir -p "$folder"
}

# Two agents may use two keys of one provider, each of which has a URL of its own.
# Arguments: the variable for the provider's URL, its usual value, then the keys' variables.
choose_key() {
  __url=$1 __usual=$2
  shift 2
  for __key; do
    look_up "$__key"
    [ "$__value" ] || continue
    key=${key:-$__key}
    for __other; do [ "$__other" = "$__key" ] || unset "$__other"; done
    look_up "${__key}_URL"
    [ -z "$__value" ] || export "$__url=$__value"
    set_default "$__url" "$__usual"
    return
  done
}

# Sets `login` to the broker's URL, unless the agent has a key, or has been logged in inside.
# Arguments: the login's variable, its file, the pattern of a login made inside, and the stand-in.
use_login() {
  ! grep -Eqs "$3" "$folder/$2" || return 0
  look_up "$1_URL"
  if [ -z "$__value" ]; then
    ! grep -qs stand-in-for- "$folder/$2" || rm -f "$folder/$2"
  elif [ -z "$key" ]; then
    login=$__value
    (printf %s "$4" >"$folder/$2") 2>/dev/null
  fi
}

# Arguments: the tool's name, its program's file, then the command.
start_program() {
  if [ -e "$2" ]; then shift 2; exec "$@"; fi
  echo "$1 has changed on the host. Start it again from there." >&2
  exit 127
}

# Arguments: the tool's name, the launchers' folder, the code and message if it is missing, its own.
start_from_path() {
  IFS=:
  for __folder in $PATH; do
    __program=$__folder/$1
    if [ "$__folder" != "$2" ] && [ -x "$__program" ]; then shift 4; exec "$__program" "$@"; fi
  done
  echo "$4" >&2
  exit "$3"
}
