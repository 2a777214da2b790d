/** The authorities that the host trusts: the system's, and a company's that a variable names. */

import { ifReadable, list, stat } from "../../lib/files.ts";
import { join } from "node:path";
import type { Host } from "./user.ts";

/** Where Debian, Fedora, openSUSE, and Alpine and macOS keep the system's. */
export const SYSTEM_BUNDLES: readonly string[] = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

const MAX_BUNDLE_BYTES = 4 * 1024 * 1024;

/** The files and folders, other than the system's, that the variables of common programs name. */
export function namedCertificates(env: Host["env"]): string[] {
  const paths = [
    env.NODE_EXTRA_CA_CERTS,
    env.SSL_CERT_FILE,
    env.REQUESTS_CA_BUNDLE,
    env.CURL_CA_BUNDLE,
    env.GIT_SSL_CAINFO,
    ...env.SSL_CERT_DIR?.split(":") ?? [],
  ];
  return paths.flatMap((path) => path && ifReadable(() => Deno.realPathSync(path)) || [])
    .filter((path) => !SYSTEM_BUNDLES.includes(path) && path !== "/etc/ssl/certs");
}

export function changedAt(path: string): number | undefined {
  return ifReadable(() => stat(path)?.ctime?.getTime());
}

/** Only the certificates: a file may hold a private key beside them. */
export function readCertificates(path: string, depth = 0): string[] {
  return ifReadable(() => {
    const info = stat(path);
    if (info?.isDirectory && !depth) {
      return list(path).flatMap((name) => readCertificates(join(path, name), 1));
    }
    const text = info?.isFile && info.size <= MAX_BUNDLE_BYTES ? Deno.readTextFileSync(path) : "";
    return [...text.matchAll(/-----BEGIN CERTIFICATE-----([\w+/=\s]+)-----END CERTIFICATE-----/g)]
      .map(([, body]) => body!.replace(/\s/g, "").replace(/.{1,64}/g, "$&\n"))
      .map((body) => `-----BEGIN CERTIFICATE-----\n${body}-----END CERTIFICATE-----\n`);
  }) ?? [];
}

export function systemCertificates(): string[] {
  return SYSTEM_BUNDLES.filter(stat).slice(0, 1).flatMap((path) => readCertificates(path));
}

/** Deno knows only its own list of authorities, unless it is told of these. */
export function certificateVariables(env: Host["env"]): Record<string, string> {
  const extra = [env.DENO_CERT, env.NODE_EXTRA_CA_CERTS].find((path) => path && stat(path));
  return { DENO_TLS_CA_STORE: "system,mozilla", ...extra && { DENO_CERT: extra } };
}

/** For this process. It must come before the first request. */
export function trustHostCertificates(): void {
  for (const [name, value] of Object.entries(certificateVariables(Deno.env.toObject()))) {
    Deno.env.set(name, value);
  }
}
