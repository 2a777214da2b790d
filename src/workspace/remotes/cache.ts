/** Our copy of a remote, which the sandbox fetches from and its pushes are checked against. */

import { lstat, remove } from "../../../lib/files.ts";
import { isOid, quotedPath } from "../../../lib/git.ts";
import { join } from "node:path";
import { lines } from "../../../lib/text.ts";
import { Quarantine } from "../../git/quarantine.ts";
import { type Transport, UPSTREAM } from "./transport.ts";

/** A remote as it is now. */
export interface Remote {
  /** Its branches and tags. */
  refs: Map<string, string>;
  /** Absent if it has no default branch yet. An old server gives no name. `aliases` lead to it too. */
  head?: { oid: string; ref?: string; aliases?: string[] };
}

const isCopied = (name: string): boolean => /^refs\/(heads|tags)\/[^^]+$/.test(name);

function rowsOf(listing: string): [name: string, value: string][] {
  return lines(listing).map((line) => line.split("\t").reverse() as [string, string]);
}

export class Cache extends Quarantine {
  constructor(
    folder: string,
    readonly objectFormat: string,
    /** The user's objects, which then need not be downloaded. Only a whole history can lend them. */
    readonly lender?: string,
  ) {
    super(folder);
  }

  /** It is made anew if the user's `gc` has taken what it borrowed, or a kill has left it locked. */
  async #open(): Promise<void> {
    const { path } = this;
    const lend = () => {
      const text = this.lender ? `${quotedPath(this.lender)}\n` : "";
      Deno.writeTextFileSync(join(path, "objects/info/alternates"), text);
    };
    if (lstat(join(path, "objects/info")) && !lstat(join(this.folder, "fetching"))) {
      lend();
      const whole = ["rev-list", "--objects", "--quiet", "--all", "--not", "--alternate-refs"];
      if ((await this.git.attempt(whole)).code === 0) return;
    }
    await this.create(this.objectFormat);
    remove(join(this.folder, "fetching"));
    lend();
  }

  async #refs(): Promise<Map<string, string>> {
    return new Map(
      rowsOf(await this.git.line(["for-each-ref", "--format=%(objectname)%09%(refname)"])),
    );
  }

  /** Asks the remote where it stands, and fetches what is new. */
  async refresh(transport: Transport, extraRefs: readonly string[] = []): Promise<Remote> {
    await this.#open();
    const rows = rowsOf(await transport.run(this.git, ["ls-remote", "--symref", UPSTREAM]));
    const listed = new Map(rows.filter(([, value]) => isOid(value)));
    const refs = new Map([...listed].filter(([name]) => isCopied(name)));
    const extra = extraRefs.filter((name) => listed.has(name));
    const held = await this.#refs();
    const isCurrent = [...refs.keys(), ...extra, ...[...held.keys()].filter(isCopied)]
      .every((name) => held.get(name) === listed.get(name));
    if (!isCurrent) {
      Deno.writeTextFileSync(join(this.folder, "fetching"), "");
      await transport.run(this.git, [
        ..."fetch --progress --prune --no-tags --no-recurse-submodules".split(" "),
        UPSTREAM,
        ...["refs/heads/*", "refs/tags/*", ...extra].map((it) => `+${it}:${it}`),
      ]);
      remove(join(this.folder, "fetching"));
    }
    const ref = rows.find(([name, value]) => name === "HEAD" && value.startsWith("ref: refs/"))
      ?.[1].slice("ref: ".length);
    if (ref) await this.git.run(["symbolic-ref", "HEAD", ref]);
    const oid = listed.get("HEAD");
    const aliases = rows.filter(([, value]) => value === `ref: ${ref}`).map(([name]) => name);
    return { refs, head: oid ? { oid, ref, aliases } : undefined };
  }
}
