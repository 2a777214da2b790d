/** Writes a list of certificate authorities as Java reads it: a JKS file with no keys. */

import { Buffer } from "node:buffer";

const [MAGIC, VERSION, TRUSTED_CERTIFICATE] = [0xfeedfeed, 2, 2];

const number = (value: number, bytes = 4): Buffer =>
  Buffer.from(value.toString(16).padStart(2 * bytes, "0"), "hex");
const text = (value: string): Buffer[] => [number(value.length, 2), Buffer.from(value)];

/** Each certificate is in PEM. The store has the password that every JDK's own has. */
export async function javaTrustStore(certificates: readonly string[]): Promise<Uint8Array> {
  const entries = certificates.flatMap((pem, index) => {
    const der = Buffer.from(pem.replace(/-----[A-Z ]+-----/g, ""), "base64");
    const head = [number(TRUSTED_CERTIFICATE), ...text(`authority-${index}`), number(0, 8)];
    return [...head, ...text("X.509"), number(der.length), der];
  });
  const head = [MAGIC, VERSION, certificates.length].map((it) => number(it));
  const body = Buffer.concat([...head, ...entries]);
  const password = Buffer.from("changeit", "utf16le").swap16();
  const sum = await crypto.subtle.digest(
    "SHA-1",
    Buffer.concat([password, Buffer.from("Mighty Aphrodite"), body]),
  );
  return Buffer.concat([body, Buffer.from(sum)]);
}
