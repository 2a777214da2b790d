/** Toolchains in the home folder of a set-up whose name ends in -trixie. */

import { FIXTURES, HOME, LAB } from "./mod.ts";

export const NODE = `${HOME}/.nvm/versions/node/v22.12.0`;
export const RUST = `${HOME}/.rustup/toolchains/debian`;
export const PYTHON = `${HOME}/.pyenv/versions/3.13.5`;
export const GO = `${HOME}/sdk/go1.24`;
export const pathWith = (node) =>
  [`${node}/bin`, `${HOME}/.pyenv/shims`, `${HOME}/bin`, `${HOME}/.cargo/bin`, `${GO}/bin`]
    .join(":") + `:${LAB}/bin:/usr/bin:/bin`;

/** Debian's builds, laid out as each manager lays out its own. rustup and pyenv are the real ones. */
export const INSTALL = `cd; from=/usr/share/unpacked/usr
mkdir -p ${NODE} .cargo/bin ${RUST}/bin ${RUST}/lib .pyenv ${PYTHON}/bin ${PYTHON}/lib sdk
tar -xzf ${FIXTURES}/mirror/node/v*/*.tar.gz -C ${NODE} --strip-components=1
cp -a $from/bin/rustup $from/bin/cargo $from/bin/rustc $from/bin/rustdoc .cargo/bin
cp /usr/bin/cargo /usr/bin/rustc /usr/bin/rustdoc ${RUST}/bin; cp -r /usr/lib/rustlib ${RUST}/lib
printf 'version = "12"\ndefault_toolchain = "debian"\n' >.rustup/settings.toml
cp -r $from/share/pyenv/libexec .pyenv; echo 3.13.5 >.pyenv/version
cp /usr/bin/python3.13 ${PYTHON}/bin; ln -s python3.13 ${PYTHON}/bin/python3; cp -r /usr/lib/python3.13 ${PYTHON}/lib
.pyenv/libexec/pyenv rehash
cp -r /usr/lib/go-1.24 ${GO}; for link in api lib misc src test pkg/include; do
  ln -sfn /usr/share/go-1.24/$link ${GO}/$link; done`;
