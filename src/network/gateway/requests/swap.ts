/** Finds stand-ins in a request's headers, and puts the real keys in their place. */

import { Buffer } from "node:buffer";
import type { Secret } from "../protocol.ts";

export type Header = [name: string, text: string];

/** A text that must not reach the sandbox, and what an answer gets in its place. */
export type Hidden = [secret: string, standIn: string];

const AUTHENTICATION = ["authorization", "x-api-key", "api-key", "x-goog-api-key"];

const isFor = ({ header }: Secret, name: string): boolean =>
  [...AUTHENTICATION, header?.toLowerCase()].includes(name.toLowerCase());

/** One stand-in may be the beginning of another. */
const patternOf = ({ standIns }: Secret): RegExp =>
  new RegExp(`(?<!\\w)(${standIns.map((it) => RegExp.escape(it)).join("|")})(?!\\w)`);

const basicOf = (text: string): string | undefined => /^basic +([\w+/]+=*)$/i.exec(text)?.[1];
const decoded = (base64: string): string => Buffer.from(base64, "base64").toString("latin1");

export function carries(headers: readonly Header[], secret: Secret): boolean {
  return headers.some(([name, text]) =>
    isFor(secret, name) &&
    [text, decoded(basicOf(text) ?? "")].some((it) => patternOf(secret).test(it))
  );
}

/** Gives the headers for the upstream, and the encoded forms of the keys that are now in them. */
export function withKeys(
  headers: readonly Header[],
  secrets: readonly Secret[],
): { headers: Header[]; encoded: Hidden[] } {
  const encoded: Hidden[] = [];
  const swap = (name: string, text: string) =>
    secrets.filter((it) => it.value && it.scheme === undefined && isFor(it, name))
      .reduce((soFar, it) => soFar.replace(patternOf(it), () => it.value!), text);
  const swapped = headers.map(([name, text]): Header => {
    const basic = basicOf(text);
    const login = basic && swap(name, decoded(basic));
    if (!login || login === decoded(basic)) return [name, swap(name, text)];
    const real = Buffer.from(login, "latin1").toString("base64");
    encoded.push([real, basic]);
    return [name, `Basic ${real}`];
  });
  const always = secrets.find((it) => it.value && it.scheme !== undefined);
  if (!always) return { headers: swapped, encoded };
  const others = swapped.filter(([name]) => name.toLowerCase() !== "authorization");
  const added: Header = ["Authorization", `${always.scheme} ${always.value}`.trim()];
  return { headers: [...others, added], encoded };
}
