# Puts Deno in the current folder. Arguments: the version, and the SHA-512 for x64 and for arm64.
case $(uname -m) in
  x86_64) name=linux-x64-glibc pinned=$2 ;;
  aarch64) name=linux-arm64-glibc pinned=$3 ;;
  *) echo "Deno has no build for $(uname -m)" >&2; exit 1 ;;
esac
registry=${NPM_CONFIG_REGISTRY:-https://registry.npmjs.org}
curl -fsSL --retry 3 -o deno.tgz "${registry%/}/@deno/$name/-/$name-$1.tgz"
found=$(sha512sum <deno.tgz | cut -c-128)
[ "$found" = "$(echo "$pinned" | base64 -d | od -An -v -tx1 | tr -d ' \n')" ] ||
  { echo "the download of Deno does not match its pinned checksum" >&2; exit 1; }
tar -xzf deno.tgz --no-same-owner --strip-components=1 package/deno
chmod 755 deno
rm deno.tgz
