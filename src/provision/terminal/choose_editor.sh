# Sets a variable to the user's editor if that works here, and otherwise to one that does. One that
# opens a window does not. Arguments: the variable's name, and its value outside.
__choose_editor() {
  eval "[ -z \"\$$1\" ]" || return 0
  for __editor in "$2" "${2##*/}" vim nano vi; do
    case ${__editor%% *} in
      *code | *code-insiders | *codium | *cursor | *windsurf | *zed | *subl | *idea | *gvim | *gedit | *kate | *emacsclient) ;;
      *) ! command -v "${__editor%% *}" >/dev/null || { export "$1=$__editor"; return; } ;;
    esac
  done
}
