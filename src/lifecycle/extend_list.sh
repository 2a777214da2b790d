# Defines __extend, for a list such as PATH that names itself as one of its entries.
# Its arguments: the variable's name, its new value and its old one. It sets __value.
__extend() {
  __value='' __rest=$2:
  while [ "$__rest" ]; do
    __entry=${__rest%%:*} __rest=${__rest#*:}
    # shellcheck disable=SC2016,SC2088 # These are matched as they are written.
    case $__entry in
      "\$$1" | "\${$1}") __entry=$3; [ "$3" ] || continue ;;
      "~/"* | '$HOME/'*) __entry=$HOME/${__entry#*/} ;;
    esac
    __value=$__value:$__entry
  done
}
