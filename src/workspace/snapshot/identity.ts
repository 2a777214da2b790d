/** The made-up name that the agent commits under, and its replacement by the user's. */

import { type Bytes, toByteString } from "../../../lib/bytes.ts";
import { randomHex } from "../../../lib/hash.ts";
import * as v from "valibot";

export const IDENTITY = v.object({ name: v.string(), email: v.string() });
export type Identity = v.InferOutput<typeof IDENTITY>;

const COLOURS = "Amber Azure Cobalt Copper Indigo Ivory Ochre Russet Saffron Sepia Teal Umber"
  .split(" ");
const BIRDS = "Avocet Bittern Curlew Dunlin Egret Fulmar Godwit Heron Petrel Plover Shrike Tern"
  .split(" ");

export function madeUpIdentity(): Identity {
  const pick = (words: string[]) => words[parseInt(randomHex(2), 16) % words.length]!;
  // The number makes the name one that no message holds by chance.
  const name = `${pick(COLOURS)} ${pick(BIRDS)} ${1000 + parseInt(randomHex(2), 16) % 9000}`;
  return { name, email: `${name.toLowerCase().replaceAll(" ", ".")}@example.com` };
}

export function asEnvironment({ name, email }: Identity): Record<string, string> {
  return {
    GIT_AUTHOR_NAME: name,
    GIT_AUTHOR_EMAIL: email,
    GIT_COMMITTER_NAME: name,
    GIT_COMMITTER_EMAIL: email,
    TZ: "UTC",
  };
}

/** Trailers such as Signed-off-by would otherwise carry the made-up name into the user's history. */
export function reattribute(message: Bytes, from: Identity, to: Identity): Bytes {
  return message.replaceAll(from.email, () => toByteString(to.email)).replaceAll(
    from.name,
    () => toByteString(to.name),
  );
}
