/** What the two sides have now, kept as the few paths at which that is not what they agreed on. */

import type { Agreement } from "./agreement.ts";
import {
  type Listings,
  nameOf,
  parentOf,
  pathIn,
  type Side,
  SIDES,
  type Signatures,
} from "./end.ts";
import {
  fileFacts,
  isFile,
  isMadeOf,
  isOpaque,
  isRelinked,
  type Signature,
  UNSETTLED,
} from "./signature.ts";

/** What a side's report brought. */
export interface Novelty {
  /** The folder of each entry that has gone. */
  deletedIn: string[];
  /** Whether a file has changed that has other names, which may lie in any folder. */
  hasTwins: boolean;
}

const isSame = (a: Signatures, b: Signatures): boolean => a.host === b.host && a.copy === b.copy;

export class Changes {
  /** By folder, then by name. */
  readonly #differing = new Map<string, Map<string, Signatures>>();
  readonly #hasReported = { host: false, copy: false };

  constructor(readonly agreement: Agreement) {}

  now(path: string): Signatures {
    return this.#differing.get(parentOf(path))?.get(nameOf(path)) ?? this.agreement.get(path);
  }

  /** The names that either side has, or had, in a folder. */
  namesIn(folder: string): string[] {
    return [...this.agreement.entries(folder).keys(), ...this.#differing.get(folder)?.keys() ?? []];
  }

  /** Each folder comes before all that it holds. */
  paths(): string[] {
    return [...this.#differing.keys()].sort().flatMap((folder) =>
      [...this.#differing.get(folder)!.keys()].map((name) => pathIn(folder, name))
    );
  }

  differs(path: string): boolean {
    return !!this.#differing.get(parentOf(path))?.has(nameOf(path));
  }

  #put(folder: string, name: string, now: Signatures, agreed: Signatures): void {
    const entries = this.#differing.get(folder) ?? new Map<string, Signatures>();
    if (isSame(now, agreed)) entries.delete(name);
    else entries.set(name, now);
    if (entries.size) this.#differing.set(folder, entries);
    else this.#differing.delete(folder);
  }

  agree(path: string, agreed: Signatures, now = agreed): void {
    this.agreement.set(path, agreed);
    this.#put(parentOf(path), nameOf(path), now, agreed);
  }

  #takeFolder(side: Side, folder: string, listing: string, novelty: Novelty): void {
    const agreed = this.agreement.entries(folder);
    const unlisted = new Set([...agreed.keys(), ...this.#differing.get(folder)?.keys() ?? []]);
    const note = (name: string, signature?: Signature) => {
      const before = this.#differing.get(folder)?.get(name) ?? agreed.get(name) ?? {};
      if (before[side] === signature) return;
      if (isMadeOf(before[side], signature)) {
        const path = pathIn(folder, name);
        return this.agree(path, { ...agreed.get(name), copy: signature }, {
          ...before,
          copy: signature,
        });
      }
      if (!signature && !isOpaque(before[side])) novelty.deletedIn.push(folder);
      novelty.hasTwins ||= isFile(signature) &&
        fileFacts(signature!).links > 1 && !isRelinked(before[side], signature);
      const now = { host: before.host, copy: before.copy };
      now[side] = signature;
      this.#put(folder, name, now, agreed.get(name) ?? {});
    };
    const fields = listing ? listing.split("\0") : [];
    for (let at = 0; at < fields.length; at += 2) {
      unlisted.delete(fields[at]!);
      note(fields[at]!, fields[at + 1]);
    }
    unlisted.forEach((name) => note(name));
  }

  take(side: Side, { folders }: Listings): Novelty {
    const novelty: Novelty = { deletedIn: [], hasTwins: false };
    const unreported = this.#hasReported[side] ? new Set<string>() : this.agreement.folders();
    this.#hasReported[side] = true;
    for (const [folder, listing] of folders) {
      unreported.delete(folder);
      this.#takeFolder(side, folder, listing, novelty);
    }
    for (const folder of unreported) this.#takeFolder(side, folder, "", novelty);
    return novelty;
  }

  /** Every path that either side has, or had. */
  *all(): Generator<string> {
    for (const folder of new Set([...this.agreement.folders(), ...this.#differing.keys()])) {
      for (const name of new Set(this.namesIn(folder))) yield pathIn(folder, name);
    }
  }

  #hasLostEveryFile(): boolean {
    let had = 0;
    for (const path of this.all()) {
      if (isFile(this.now(path).copy)) return false;
      had += Number(isFile(this.agreement.get(path).copy));
    }
    return had > 1;
  }

  /** A copy that is another folder, or has lost every file, is filled again. Nothing is deleted for it. */
  checkCopy(identity: string, hasDeleted: boolean): void {
    const { agreement } = this;
    if (identity === agreement.identity && !(hasDeleted && this.#hasLostEveryFile())) return;
    const known = agreement.folders().size ? [...this.all()] : [];
    const pairs = known.map((path) => this.now(path));
    agreement.startAfresh(identity);
    known.forEach((path, at) => this.#put(parentOf(path), nameOf(path), pairs[at]!, {}));
  }

  /** Makes what `winner` has the only change at a path. */
  prefer(path: string, winner: Side): void {
    const now = this.now(path);
    if (SIDES.some((side) => now[side])) this.agree(path, { ...now, [winner]: UNSETTLED }, now);
  }
}
