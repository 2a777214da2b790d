# shellcheck shell=bash
# Set-up shared by the scripts. Each function does nothing when its work is already done.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
deno_version=2.9.6
deno_x64_digest=3md4TKLCuzsLDmfOoC5KN7NAZaxSVkMgm64vg6foD00JBADCpYS2/5QqXfzgnP5ZQz3iLP9vBQJtEgc116OAoQ==
deno="$root/.tools/deno-$deno_version/deno"
export DENO_NO_UPDATE_CHECK=1 DENO_DIR="$root/.tools/cache"

say() { printf '%s\n' "$*" >&2; }

die() {
  say "error: $*"
  exit 1
}

as_root() {
  if [ "$(id -u)" = 0 ]; then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    die "this step needs root, and there is no sudo. As root, run: $*"
  fi
}

has() { [ -x "$(PATH="$PATH:/usr/sbin:/sbin" command -v "$1")" ]; }

# Whether the package is installed, or another maker's has brought its program. Docker's own
# containerd.io has runc, and conflicts with Debian's.
is_there() {
  [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" != installed ] || return 0
  case $1 in
    docker.io) has dockerd ;;
    runc | containerd) has "$1" ;;
    *) return 1 ;;
  esac
}

# It never removes a package. Standard input and output belong to the command that the user asked
# for, so apt gets neither.
install_packages() {
  has apt-get || die "install these with your package manager, then run this again: $*"
  local package missing=() install log
  for package in "$@"; do is_there "$package" || missing+=("$package"); done
  [ ${#missing[@]} -gt 0 ] || return 0
  say "Installing with apt: ${missing[*]}"
  log=$(as_root apt-get update </dev/null 2>&1) || die "apt failed:"$'\n'"$log"
  install=(apt-get install --no-install-recommends "${missing[@]}")
  log=$(LC_ALL=C "${install[@]}" --simulate </dev/null 2>&1) || die "apt failed:"$'\n'"$log"
  if grep -q '^Remv ' <<<"$log"; then
    die "apt would remove $(awk '$1 == "Remv" { print $2 }' <<<"$log" | xargs) to make room, so nothing was installed.
Install what is missing in a way that suits this machine, then run this again."
  fi
  say "With what they need, that is: $(awk '$1 == "Inst" { print $2 }' <<<"$log" | xargs)"
  log=$(as_root env DEBIAN_FRONTEND=noninteractive "${install[@]}" --yes --no-remove </dev/null 2>&1) ||
    die "apt failed:"$'\n'"$log"
}

# shellcheck disable=SC2034 # For the scripts that read this file.
podman_packages=(podman runc netavark aardvark-dns slirp4netns uidmap catatonit fuse-overlayfs iptables)

# download_npm NAME VERSION SHA512 FILE: gets one npm package's archive, and checks its digest.
download_npm() {
  local name=$1 version=$2 digest=$3 file=$4 registry
  if ! has curl || ! has openssl; then install_packages curl ca-certificates openssl; fi
  say "Downloading $name $version from npm into $root/.tools"
  registry=${NPM_CONFIG_REGISTRY:-https://registry.npmjs.org}
  curl -fsSL --retry 3 -o "$file" "${registry%/}/$name/-/${name##*/}-$version.tgz" ||
    die "could not download $name. To use a mirror, set NPM_CONFIG_REGISTRY."
  [ "$(openssl dgst -sha512 -binary "$file" | openssl base64 -A)" = "$digest" ] ||
    die "the download of $name does not match its pinned checksum"
}

# fetch_npm NAME VERSION SHA512 FOLDER: the same, unpacked.
fetch_npm() {
  local folder=$4 work
  [ ! -d "$folder" ] || return 0
  mkdir -p "$(dirname "$folder")"
  work=$(mktemp -d "$folder.XXXXXX")
  download_npm "$1" "$2" "$3" "$work/archive"
  tar -xzf "$work/archive" -C "$work" --no-same-owner
  mv "$work/package" "$folder"
  rm -r "$work"
}

install_deno() {
  local platform digest
  case "$(uname -s)-$(uname -m)" in
    Linux-x86_64)
      platform=linux-x64-glibc
      digest=$deno_x64_digest
      ;;
    Linux-aarch64)
      platform=linux-arm64-glibc
      digest=poqhoH9B3nYloigEMPT5t8HY+wBeiuea1An5Q7fqgJzP0SYmWsoS/oUnWO/pEiA4ofzIBy1Elt/in58xKtxEoQ==
      ;;
    Darwin-arm64)
      platform=darwin-arm64
      digest=V8uO1Aolrl/yvdMb5lOtgtigs8YuZBjrOrgviVMiYkQ0swymFfzkae1wZak4Xi24t7vf7d/eiMb/7ryjjVm+tg==
      ;;
    Darwin-x86_64)
      platform=darwin-x64
      digest=tPi3CWPRdjW1MaWlvWjORE7Ass5SADdWdj1BF1Q1PEdzi+5u/mC5YhmZzniMiPr81PpaFeqjXaLAsfb8lFsZ0Q==
      ;;
    *) die "Deno has no build for $(uname -s) on $(uname -m)" ;;
  esac
  fetch_npm "@deno/$platform" "$deno_version" "$digest" "$(dirname "$deno")"
  [ -x "$deno" ] || chmod +x "$deno"
}
