# Sends the requests of one check of the gateway, with bash alone, and prints the answers.
# Arguments: the check, and for some an address that is not allowed.

# Arguments: host, port, path, then headers.
request() {
  host=$1 port=$2 line="GET /$3 HTTP/1.0"
  shift 3
  # On a slow machine a lookup takes longer than the five seconds that it is usually given.
  # shellcheck disable=SC2016 # bash expands these.
  RES_OPTIONS=timeout:30 timeout 300 bash -c 'exec 3<>"/dev/tcp/$0/$1"; shift
    head=$(printf "%s\r\n" "$@"); printf "%s\n\r\n" "$head" >&3; cat <&3' "$host" "$port" "$line" "$@"
}

# A TLS hello whose random bytes are a word of 32 letters. Arguments: the host, and that word.
greet() {
  # shellcheck disable=SC2016 # bash expands these.
  RES_OPTIONS=timeout:30 timeout 300 bash -c 'exec 3<>"/dev/tcp/$0/443"
    printf "\26\3\1\0\55\1\0\0\51\3\3%s\0\0\2\23\1\1\0" "$1" >&3; head -c 1 <&3 >/dev/null' "$1" "$2"
}

case $1 in
  filter)
    # On a busy machine, the first lookups may time out.
    for try in 1 2 3 4 5 6 7 8; do
      said=$(request allowed.test 80 control "Host: allowed.test" 2>&1)
      case $said in *arrived*) break ;; esac
      sleep $try
    done
    echo "${said:-the connection was closed}"
    request allowed.test 81 port "Host: allowed.test"
    request "$2" 80 address
    ;;
  forged-name)
    request "$2" 80 forged "Host: allowed.test"
    request allowed.test 80 fronted "Host: forbidden.test"
    ;;
  broker)
    request 127.0.0.1 "${SELFTEST_URL##*:}" "" "Host: a" "x-api-key: $SELFTEST_KEY"
    cat /proc/*/environ /proc/*/cmdline
    ;;
  key-host)
    request keyed.test 80 own "Host: keyed.test" "x-api-key: $NAMED_KEY"
    request keyed.test 80 renamed "Host: allowed.test" "x-api-key: $NAMED_KEY"
    request allowed.test 80 other "Host: allowed.test" "x-api-key: $NAMED_KEY"
    ;;
  unopened)
    greet allowed.test for-the-host-that-has-no-key-set
    greet keyed.test for-the-host-that-is-given-a-key
    ;;
  agent-login)
    # A remote engine runs the image's own claude, so one is put there.
    printf '#!/bin/sh\necho started\n' >/tmp/claude && chmod +x /tmp/claude
    PATH=$PATH:/tmp claude
    cat ~/.claude/* ~/.claude/.cred* /opt/tools/launchers/* /proc/*/environ
    request 127.0.0.1 "${CLAUDE_LOGIN_URL##*:}" "" "Host: a" "x-api-key: $CLAUDE_LOGIN"
    ;;
esac
