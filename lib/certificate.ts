/** Makes a certificate authority, and TLS certificates that it vouches for. */

import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { parseRange } from "./address.ts";

/** Both in PEM. */
export interface Certified {
  cert: string;
  key: string;
}

const DAY_MS = 86_400_000;
const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

const newKeys = (): Promise<CryptoKeyPair> => crypto.subtle.generateKey(ALGORITHM, true, ["sign"]);

/** It begins a day ago, since the clock of a virtual machine may lag. */
const lasting = (days: number) => ({
  notBefore: new Date(Date.now() - DAY_MS),
  notAfter: new Date(Date.now() + days * DAY_MS),
  signingAlgorithm: ALGORITHM,
});

async function inPem(cert: x509.X509Certificate, key: CryptoKey): Promise<Certified> {
  const bytes = await crypto.subtle.exportKey("pkcs8", key);
  return {
    cert: `${cert.toString("pem")}\n`,
    key: `${x509.PemConverter.encode(bytes, "PRIVATE KEY")}\n`,
  };
}

export async function newAuthority(name: string): Promise<Certified> {
  const keys = await newKeys();
  const cert = await x509.X509CertificateGenerator.createSelfSigned({
    ...lasting(3650),
    name: [{ CN: [name] }],
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return await inPem(cert, keys.privateKey);
}

/** `host` is a name or an address. */
export async function certify(authority: Certified, host: string): Promise<Certified> {
  const [issuer, keys] = [new x509.X509Certificate(authority.cert), await newKeys()];
  const secret = x509.PemConverter.decodeFirst(authority.key);
  const cert = await x509.X509CertificateGenerator.create({
    ...lasting(90),
    // A common name holds only 64 characters, and clients go by the alternative name.
    subject: [{ CN: [host.slice(-64)] }],
    issuer: issuer.subjectName,
    publicKey: keys.publicKey,
    signingKey: await crypto.subtle.importKey("pkcs8", secret, ALGORITHM, false, ["sign"]),
    extensions: [
      new x509.SubjectAlternativeNameExtension([
        { type: parseRange(host) ? "ip" : "dns", value: host },
      ]),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
    ],
  });
  return await inPem(cert, keys.privateKey);
}
