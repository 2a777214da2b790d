/** The host image: a skeleton and a small /etc, with the host's /usr mounted into it read-only. */

import { encode } from "../../lib/bytes.ts";
import { Failure } from "../../lib/errors.ts";
import { ancestry, isWithin, list, lstat, stat } from "../../lib/files.ts";
import { glob } from "../../lib/glob.ts";
import { sha256 } from "../../lib/hash.ts";
import { dirname, join } from "node:path";
import { tar, type TarEntry } from "../../lib/tar.ts";
import { type Bind, shownInPlace } from "../engine/container.ts";
import type { Engine } from "../engine/engine.ts";
import type { Account } from "../host/account.ts";
import { SYSTEM_BUNDLES } from "../host/certificates.ts";
import type { Host } from "../host/user.ts";
import { KIND_LABEL } from "./labels.ts";

const TOP_FOLDERS = ["/bin", "/lib", "/lib32", "/lib64", "/libx32"];

/** What the programs in /usr need from /etc. Never a place where keys or passwords are kept. */
const FROM_ETC = `
  alternatives ld.so.cache ld.so.conf ld.so.conf.d *-release debian_version services protocols shells
  mime.types magic gai.conf inputrc terminfo fonts locale.alias manpath.config man_db.conf groff nanorc
  vimrc vim/vimrc ssl/openssl.cnf ssl/cert.pem ssl/certs ssl/ca-bundle.pem ca-certificates/extracted
  pki/ca-trust/extracted pki/ca-trust/source pki/java pki/tls/cert.pem pki/tls/certs pki/tls/openssl.cnf
  pki/tls/openssl.d crypto-policies/back-ends java* python3 python3.* perl maven/m2.conf maven/logging
  php.ini php.d php/php.ini php/conf.d php/*/cli php/*/mods-available R/ldpaths R/Makeconf R/Renviron
  R/javaconf R/repositories R/Rprofile.site dotnet/install_location* mono/config ImageMagick-* clang`
  .trim().split(/\s+/);

/** PHP's and R's settings may have a password among them, in a line such as this. */
const SECRET_LINE =
  /^(?!\s*[;#]).*((passw|_pw\b|secret|token|licen[sc]e|api.?key|auth)[\w.]*["']?\s*(=|<-)|:\/\/[^/\s]*@).*$/gim;

const LAYOUT_VERSION = 2;

export function hostBinds(): Bind[] {
  return ["/usr", ...TOP_FOLDERS.filter((path) => lstat(path)?.isDirectory)].map(shownInPlace);
}

/** Refuses if mounting /usr would show something that must stay out, or be in a mount's way. */
export function checkHostImage(
  host: Host,
  hidden: readonly string[] = [],
  targets: readonly string[] = [],
): void {
  const remedy = 'Name an image in sandbox.toml, such as image = "docker.io/library/debian:12".';
  if (!stat("/usr/bin/sleep")) {
    throw new Failure(
      "this machine keeps no programs in /usr, so there is no host image",
      `${remedy} And run \`sandbox net helper install --base docker.io/library/debian:12-slim\` once.`,
    );
  }
  const blocked = targets.find((target) => isWithin(target, "/usr") && !lstat(target));
  if (blocked) {
    throw new Failure(
      `nothing can be mounted at ${blocked}, since the host image's /usr is read-only`,
      `Choose another path. Or: ${remedy}`,
    );
  }
  const shown = [host.home, host.stateDir, host.configDir, ...hidden].find((it) =>
    isWithin(it, "/usr")
  );
  if (shown) throw new Failure(`the host image shows all of /usr, and ${shown} is in it`, remedy);
}

const file = (path: string, text: string): TarEntry => ({ kind: "file", path, data: encode(text) });
const folder = (path: string): TarEntry => ({ kind: "folder", path });
const link = (path: string, target: string): TarEntry => ({ kind: "link", path, target });

/** Links stay links, and only what every user of the host may read is taken. */
function copied(path: string): TarEntry[] {
  const info = lstat(path);
  if (info?.isSymlink) return [link(path, Deno.readLinkSync(path))];
  if (!info || !((info.mode ?? 0) & 0o004)) return [];
  if (info.isDirectory) return list(path).flatMap((name) => copied(join(path, name)));
  const data = info.isFile ? Deno.readFileSync(path) : undefined;
  if (data && /^\/etc\/(php|R\/)/.test(path)) {
    return [file(path, new TextDecoder().decode(data).replace(SECRET_LINE, ""))];
  }
  const holdsKey = /^\/etc\/(ssl|pki)\//.test(path) &&
    new TextDecoder().decode(data).includes("PRIVATE KEY-");
  return data && !holdsKey ? [{ kind: "file", path, data }] : [];
}

/** All that is needed to run the host's programs, with no accounts or settings. */
export function skeleton(): TarEntry[] {
  const links = TOP_FOLDERS.filter((path) => lstat(path)?.isSymlink).flatMap(copied);
  // A real folder, since docker mounts its init there and /usr is read-only.
  const sbins = ["/usr/sbin", ...lstat("/sbin")?.isDirectory ? ["/sbin"] : []];
  const sbin = [...new Set(sbins.flatMap(list))].filter((name) => name !== "docker-init")
    .map((name) => link(`/sbin/${name}`, `/usr/sbin/${name}`));
  return [
    ...["/usr", "/etc", "/run", "/home", "/opt"].map(folder),
    ...["/tmp", "/var/tmp"].map((path): TarEntry => ({ kind: "folder", path, mode: 0o1777 })),
    ...links,
    ...sbin,
  ];
}

function accountEntries({ uid, gid, name, home }: Account): TarEntry[] {
  const shell = stat("/usr/bin/bash") ? "/bin/bash" : "/bin/sh";
  // A rootless engine has only 65536 ids to store an image with.
  const owner = Math.max(uid, gid) < 65536 ? { uid, gid, mode: 0o755 } : { mode: 0o1777 };
  return [
    file(
      "/etc/passwd",
      `root:x:0:0::/root:${shell}\n${uid ? `${name}:x:${uid}:${gid}::${home}:${shell}\n` : ""}` +
        "nobody:x:65534:65534::/nonexistent:/bin/false\n",
    ),
    file("/etc/group", `root:x:0:\n${gid ? `${name}:x:${gid}:\n` : ""}nogroup:x:65534:\n`),
    file("/etc/nsswitch.conf", "passwd: files\ngroup: files\nhosts: files dns\n"),
    file("/etc/bash.bashrc", "PS1='\\u@\\h:\\w\\$ '\n"),
    { kind: "folder", path: home, ...owner },
  ];
}

export async function importImage(
  engine: Engine,
  reference: string,
  kind: string,
  entries: readonly TarEntry[],
): Promise<void> {
  const given = new Set(entries.map(({ path }) => path));
  const parents = new Set(entries.flatMap(({ path }) => ancestry(dirname(path)).slice(0, -1)));
  const archive = [...[...parents.difference(given)].map(folder), ...entries]
    .map((entry) => ({ ...entry, path: entry.path.slice(1) }))
    .sort((a, b) => a.path < b.path ? -1 : 1);
  const args = ["import", `--change=LABEL ${KIND_LABEL}=${kind}`, "-", reference];
  await (await engine.builder()).run(args, { input: tar(archive) });
}

/** Fedora's /etc/ssl/certs is a link to a folder that is listed too, and is not gone through. */
function etcPaths(): string[] {
  const found = FROM_ETC.flatMap((pattern) => glob("/etc", pattern));
  return [
    ...new Set(found.map((path) => ancestry(path).findLast((it) => lstat(it)?.isSymlink) ?? path)),
  ];
}

/** Named after the times at which its sources changed, so that an upgrade makes a new one. */
export async function hostImageReference(account: Account, hosts?: string): Promise<string> {
  const sources = [...etcPaths(), ...SYSTEM_BUNDLES, "/usr/sbin"];
  const times = sources.map((path) => [path, lstat(path)?.mtime]);
  const hash = await sha256(JSON.stringify([LAYOUT_VERSION, account, hosts, times]));
  return `localhost/ws-host:${hash.slice(0, 12)}`;
}

export function hostImageEntries(account: Account, hosts?: string): TarEntry[] {
  return [
    ...skeleton(),
    ...accountEntries(account),
    ...hosts ? [file("/etc/hosts", hosts)] : [],
    ...etcPaths().flatMap(copied),
  ];
}
