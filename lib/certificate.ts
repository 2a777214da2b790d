/** Makes a self-signed TLS certificate for 127.0.0.1, where there may be no openssl. */

import { concat, encode, toByteString } from "./bytes.ts";

type Der = Uint8Array;

function der(tag: number, ...parts: (Der | number[])[]): Der {
  const body = concat(parts.map((part) => new Uint8Array(part)));
  const { length } = body;
  const size = length < 128
    ? [length]
    : length < 256
    ? [0x81, length]
    : [0x82, length >> 8, length & 255];
  return concat([new Uint8Array([tag, ...size]), body]);
}

const sequence = (...parts: Der[]): Der => der(0x30, ...parts);
const text = (tag: number, value: string): Der => der(tag, encode(value));

function integer(bytes: Uint8Array): Der {
  const digits = bytes.subarray(bytes.findIndex(Boolean));
  return der(0x02, digits[0]! & 0x80 ? [0] : [], digits);
}

function pem(label: string, bytes: Der): string {
  return `-----BEGIN ${label}-----\n${
    btoa(toByteString(bytes)).replace(/.{1,64}/g, "$&\n")
  }-----END ${label}-----\n`;
}

const ECDSA_WITH_SHA256 = [0x2a, 0x86, 0x48, 0xce, 0x3d, 0x04, 0x03, 0x02];
const COMMON_NAME = [0x55, 0x04, 0x03];
const SUBJECT_ALT_NAME = [0x55, 0x1d, 0x11];

export async function loopbackCertificate(): Promise<{ cert: string; key: string }> {
  const { subtle } = crypto;
  const { publicKey, privateKey } = await subtle.generateKey(
    { name: "ECDSA", namedCurve: "P-256" },
    true,
    ["sign"],
  );
  const algorithm = sequence(der(0x06, ECDSA_WITH_SHA256));
  const name = sequence(der(0x31, sequence(der(0x06, COMMON_NAME), text(0x0c, "loopback"))));
  const inHours = (hours: number) =>
    text(0x18, new Date(Date.now() + hours * 3_600_000).toISOString().replace(/[-:T]|\.\d+/g, ""));
  const address = sequence(
    der(0x06, SUBJECT_ALT_NAME),
    der(0x04, sequence(der(0x87, [127, 0, 0, 1]))),
  );
  const body = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1]),
    algorithm,
    name,
    sequence(inHours(-1), inHours(1)),
    name,
    new Uint8Array(await subtle.exportKey("spki", publicKey)),
    der(0xa3, sequence(address)),
  );
  const signature = new Uint8Array(
    await subtle.sign({ name: "ECDSA", hash: "SHA-256" }, privateKey, new Uint8Array(body)),
  );
  const signed = sequence(
    body,
    algorithm,
    der(0x03, [0], sequence(integer(signature.subarray(0, 32)), integer(signature.subarray(32)))),
  );
  return {
    cert: pem("CERTIFICATE", signed),
    key: pem("PRIVATE KEY", new Uint8Array(await subtle.exportKey("pkcs8", privateKey))),
  };
}
