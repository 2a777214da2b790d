/** Commits as git stores them. */

import { type Bytes, toByteString, toText } from "../../lib/bytes.ts";
import { lines } from "../../lib/text.ts";
import { Git } from "../../lib/git.ts";

/** Gives the signature for a commit that has none yet. */
export type Sign = (unsigned: Bytes) => Promise<Bytes>;

/** A header may go on over lines that start with a space. */
export function splitCommit(raw: Bytes): { headers: Bytes[]; message: Bytes } {
  const cut = raw.includes("\n\n") ? raw.indexOf("\n\n") : raw.trimEnd().length;
  return { headers: raw.slice(0, cut).split(/\n(?! )/), message: raw.slice(cut + 2) };
}

export const valuesOf = (headers: readonly Bytes[], name: string): Bytes[] =>
  headers.filter((it) => it.startsWith(`${name} `)).map((it) => it.slice(name.length + 1));

/** An author's or a committer's header, without its time. */
export const personOf = (line: Bytes): string => toText(line.slice(0, line.indexOf(">") + 1));

/** Writes the same commit on another parent, with another tree if one is given. */
export async function recommit(
  git: Git,
  oid: string,
  { tree, parent, sign }: { tree?: string; parent?: string; sign?: Sign },
): Promise<string> {
  const { headers, message } = splitCommit(
    toByteString((await git.run(["cat-file", "commit", oid])).bytes),
  );
  const kept = [
    tree ? `tree ${tree}` : headers[0]!,
    ...parent ? [`parent ${parent}`] : [],
    ...headers.filter((it) => /^(author|committer|encoding|change-id) /.test(it)),
  ];
  const text = () => `${kept.join("\n")}\n\n${message}`;
  const signature = (await sign?.(text()))?.trimEnd().replaceAll("\n", "\n ");
  if (signature) kept.push(`gpgsig${oid.length > 40 ? "-sha256" : ""} ${signature}`);
  return await git.line(["hash-object", "-t", "commit", "-w", "--stdin"], text());
}

/** Signs the last `number` commits up to `tip`, which lie on `parent`. Gives the new tip. */
export async function signLast(
  git: Git,
  tip: string,
  number: number,
  parent: string | undefined,
  sign: Sign,
): Promise<string> {
  for (const oid of lines(await git.line(["rev-list", "--reverse", `-${number}`, tip]))) {
    parent = await recommit(git, oid, { parent, sign });
  }
  return parent!;
}
