# Functions for the shell in which a command starts.

# Programs that carry a list of their own are pointed at the system's, unless something else has.
# Arguments: the places where a system may have its bundle of authorities.
__trust() {
  for __bundle; do
    [ -s "$__bundle" ] || continue
    [ "$__has_flag" ] || export NODE_EXTRA_CA_CERTS="${NODE_EXTRA_CA_CERTS:-$__bundle}"
    export SSL_CERT_FILE="${SSL_CERT_FILE:-$__bundle}"
    export REQUESTS_CA_BUNDLE="${REQUESTS_CA_BUNDLE:-$__bundle}"
    export DENO_TLS_CA_STORE="${DENO_TLS_CA_STORE:-system,mozilla}"
    break
  done
}

# Before version 22, node takes twice as long to start with NODE_EXTRA_CA_CERTS, so it is told to read
# the system's bundle when it needs it. Bun takes the second variable. Argument: node_workers.cjs.
__trust_old_node() {
  [ -s "$1" ] && [ -z "$NODE_EXTRA_CA_CERTS" ] || return 0
  case $NODE_OPTIONS in *--use-*-ca*) return ;; esac
  export NODE_OPTIONS="--use-openssl-ca --require=$1${NODE_OPTIONS:+ $NODE_OPTIONS}" NODE_USE_SYSTEM_CA=1
  __has_flag=1
}

# A distribution's Java has a link to the system's store. Any other has a store of its own, and can
# be told of ours only by a variable that it announces at each start. Argument: our store.
__trust_java() {
  for __jdk in "$JAVA_HOME" /usr/lib/jvm/* /opt/java/*; do
    # shellcheck disable=SC3013 # Every shell has -ef.
    if [ -s "$1" ] && [ -e "$__jdk/lib/security/cacerts" ] && ! [ "$__jdk/lib/security/cacerts" -ef "$1" ]; then
      case $JAVA_TOOL_OPTIONS in *.trustStore=*) return ;; esac
      export JAVA_TOOL_OPTIONS="-Djavax.net.ssl.trustStore=$1${JAVA_TOOL_OPTIONS:+ $JAVA_TOOL_OPTIONS}"
    fi
  done
}

# Where the image lacks the user's locale, text should still be UTF-8, and perl should not warn.
__fit_locale() {
  # shellcheck disable=SC2046 # A list of names.
  case $(locale 2>&1 >/dev/null) in *"Cannot set"*)
    unset LC_ALL $(locale 2>/dev/null | sed -n 's/^\(LC_[A-Z]*\)=.*/\1/p')
    export LANG=C.UTF-8 ;;
  esac
}
