# Installs mise. On x64 it comes from npm, whose mirrors companies already have, against a pinned
# digest. Arguments: the version, and that SHA-512.
mkdir -p /opt/mise; chmod 777 /opt/mise
if command -v mise; then exit; fi
if [ "$(uname -m)" = x86_64 ]; then
  registry=${NPM_CONFIG_REGISTRY:-https://registry.npmjs.org}
  curl -fsSL -o /tmp/mise.tgz "${registry%/}/@jdxcode/mise-linux-x64/-/mise-linux-x64-$1.tgz"
  echo "$2  /tmp/mise.tgz" | sha512sum --check --quiet
  tar -xzf /tmp/mise.tgz -C /usr/local/bin --no-same-owner --strip-components=2 package/bin/mise
  rm /tmp/mise.tgz
else
  curl -fsSL -o /usr/local/bin/mise \
    "https://github.com/jdx/mise/releases/download/v$1/mise-v$1-linux-arm64"
fi
chmod 755 /usr/local/bin/mise
