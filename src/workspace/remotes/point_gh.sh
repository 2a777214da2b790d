# Sets or removes the socket in gh's config. Arguments: gh's folder, and the line to set, if any.
set -e
mkdir -p "$1"
cd "$1"
{
  [ -z "$2" ] || echo "$2"
  grep -sv -e '^http_unix_socket:' -e '^{}$' config.yml || :
} >config.new
mv config.new config.yml
