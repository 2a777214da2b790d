/**
 * Makes up a value of the same shape as a secret. All that it keeps is the length, the kinds of
 * character, and the marks between the parts. It is drawn from a seed, so it stays the same from run
 * to run, and it is no function of the secret that a guess could be tried against.
 */

import { createHash } from "node:crypto";
import { LOCAL_HOST, PLAIN_PATH } from "./harmless_values.ts";

/** Libraries check these before they use a key, and they say only who gave it out. */
const ISSUER = /^(?:[spr]k[_-]|gh[pousr]_|xox[abp]-|AKIA)(?=.{12})/;
const PART = /[^-_./:=+,@\r\n]+/g;
const URL_PARTS =
  /^((?:https?|wss?|postgres(?:ql)?|mysql|mariadb|rediss?|amqps?|mongodb|smtps?)(?:\+[a-z\d]{1,9})?:\/\/)(.*@)?([^/:?#@]+)(:\d{1,5})?(\/[^?#]*)?([?#].*)?$/s;

function alphabetOf(text: string): string {
  const isHex = /^[\da-f-]+$|^[\dA-F-]+$/.test(text);
  const letters = isHex ? "abcdef" : "abcdefghijklmnopqrstuvwxyz";
  return (/\d/.test(text) ? "0123456789" : "") + (/[a-z]/.test(text) ? letters : "") +
      (/[A-Z]/.test(text) ? letters.toUpperCase() : "") || letters;
}

export class MadeUpValues {
  /** Each piece of text that was made up, so that it can be known again. */
  readonly given = new Set<string>();

  constructor(readonly seed: string) {}

  #scramble(key: string, text: string, alphabet = alphabetOf(text)): string {
    for (let round = 0;; round++) {
      const bytes = createHash("shake256", { outputLength: text.length })
        .update(`${this.seed}\0${key}\0${round}`).digest();
      const made = text.replace(PART, (part, at: number) =>
        Array.from(
          bytes.subarray(at, at + part.length),
          (byte) => alphabet[byte % alphabet.length],
        ).join(""));
      if (made === text && text.match(PART)) continue;
      for (const piece of [made, ...made.match(PART) ?? []]) this.given.add(piece);
      return made;
    }
  }

  /** A URL stays one. For this machine, only what could be a password or a token is replaced. */
  #url(name: string, parts: RegExpExecArray): string {
    const [, scheme, user = "", host = "", port = "", path = "", query = ""] = parts;
    const isLocal = LOCAL_HOST.test(host);
    const hide = (part: string, text: string) => text && this.#scramble(`${name} ${part}`, text);
    const letters = alphabetOf("z");
    return scheme + hide("user", user) +
      (isLocal ? host : this.#scramble(`${name} host`, host, letters)) + port +
      (isLocal && PLAIN_PATH.test(path) ? path : hide("path", path)) +
      query.slice(0, 1) + hide("query", query.slice(1));
  }

  valueLike(name: string, value: string): string {
    const url = URL_PARTS.exec(value);
    if (url) return this.#url(name, url);
    const issuer = ISSUER.exec(value)?.[0] ?? "";
    return issuer + this.#scramble(name, value.slice(issuer.length));
  }
}
