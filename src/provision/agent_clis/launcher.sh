# The functions of an agent's launcher. Their calls follow, around the tool's own `prepare`.
# shellcheck disable=SC2034 # `prepare` reads `folder`, and may set `login`.
login=''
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

# Whether the user has given it a real key inside, which then decides. Arguments: the keys' variables.
has_own_key() {
  for __key; do
    look_up "$__key"
    case $__value in '' | stand-in-for-*) ;; *) return 0 ;; esac
  done
  return 1
}

# Makes the login's file hold `login`, unless the agent has been logged in inside.
# Arguments: the file, and the pattern of a login that was made inside.
use_login() {
  ! grep -Eqs "$2" "$folder/$1" || return 0
  if [ "$login" ]; then
    (printf %s "$login" >"$folder/$1.$$" && mv -f "$folder/$1.$$" "$folder/$1") 2>/dev/null
  elif grep -qs stand-in-for- "$folder/$1"; then
    rm -f "$folder/$1"
  fi
}

refuse() { echo "$1" >&2; exit 125; }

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
