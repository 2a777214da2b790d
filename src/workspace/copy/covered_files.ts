/** Reads and writes single files of a mirror as data, between a look and its pass. */

import { foldersAbove } from "../../../lib/git.ts";
import type { Item } from "../covers/store/contents.ts";
import type { Changes } from "./changes.ts";
import type { End, Operation, Setback, Side } from "./end.ts";
import { fileFacts, isFile, isFolder, isLink, linkFacts, modeOf, UNSETTLED } from "./signature.ts";
import { CHANGING, hasChanged, held, type Hold, WHERE } from "./verdict.ts";

/** The path stays as it is for this pass. */
export class Held extends Error {
  constructor(readonly hold: Hold) {
    super(hold.reason);
  }
}

const heldBy = (setback: Setback, side: Side): Held =>
  new Held(
    setback.result === "stale" ? CHANGING : held("obstacle", `${setback.reason} ${WHERE[side]}`),
  );

export class Files {
  constructor(readonly ends: Record<Side, End>, readonly changes: Changes) {}

  hasChanged(path: string, side: Side): boolean {
    const { changes } = this;
    return hasChanged({ path, agreed: changes.agreement.get(path), now: changes.now(path) }, side);
  }

  /** 0 for what is no file. */
  size(path: string, side: Side): number {
    return fileFacts(this.changes.now(path)[side] ?? "").size || 0;
  }

  /** Nothing for a folder. */
  async read(path: string, side: Side): Promise<Item | undefined> {
    const signature = this.changes.now(path)[side];
    if (isLink(signature)) return { kind: "link", target: linkFacts(signature!).target };
    if (!signature || !isFile(signature)) return undefined;
    const { size: length, mode } = fileFacts(signature);
    const { setbacks, bytes } = await this.ends[side].read([{
      path,
      signature,
      offset: 0,
      length,
    }]);
    if (setbacks[0]) throw heldBy(setbacks[0], side);
    return { kind: "file", data: bytes, mode };
  }

  /** Leaves the pass nothing to do at a path, however the two sides differ there. */
  settle(path: string): void {
    if (this.changes.differs(path)) this.changes.agree(path, this.changes.now(path));
  }

  async #write(operation: Operation, bytes: Uint8Array = new Uint8Array()): Promise<void> {
    const [{ path, wanted }, [written]] = [
      operation,
      await this.ends.copy.write([operation], bytes),
    ];
    if (written?.result !== "done") throw heldBy(written as Setback, "copy");
    const agreed = { host: this.changes.now(path).host, copy: written.now };
    this.changes.agree(
      path,
      agreed,
      written.now === UNSETTLED ? { ...agreed, copy: wanted } : agreed,
    );
  }

  /** Puts a file in the copy, at a path where the host has one. */
  async put(path: string, { data, mode }: Omit<Item & { kind: "file" }, "kind">): Promise<void> {
    for (const folder of foldersAbove(path)) {
      const { host, copy } = this.changes.now(folder);
      if (!isFolder(host)) throw new Held(CHANGING);
      if (!copy) await this.#write({ path: folder, wanted: host, mode: modeOf(host!) });
      else if (!isFolder(copy)) {
        const isAgents = this.hasChanged(folder, "copy") || !this.changes.differs(folder);
        throw new Held(isAgents ? held("obstacle", "has no folder in the sandbox") : CHANGING);
      }
    }
    const { length } = data;
    const wanted = `f ${mode.toString(8)} ${length} ${Date.now()} 0 0 1`;
    const expected = this.changes.now(path).copy;
    await this.#write({ path, expected, wanted, mode, offset: 0, length }, data);
  }
}
