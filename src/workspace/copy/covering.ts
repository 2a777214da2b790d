/**
 * A copy's protected paths. Before each pass, all of them that need it are settled with the covers or
 * held, so the pass reads no secret, and carries out nothing that the host runs.
 */

import { join, relative } from "node:path";
import { isWithin } from "../../../lib/files.ts";
import { foldersAbove } from "../../../lib/git.ts";
import { secretNameOf } from "../../host/likely_secrets.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { classifierOf, leadsToHostRun } from "../covers/kinds.ts";
import { fileStamp, infoOf, isUnsettled } from "../covers/store/stamps.ts";
import {
  type Cover,
  coversOf,
  type CoverState,
  readState,
  stateFile,
} from "../covers/store/state.ts";
import { ownFolder, Store } from "../covers/store/store.ts";
import type { Classify } from "../paths/classify.ts";
import { neverFlowsBack } from "../paths/filter.ts";
import type { Changes } from "./changes.ts";
import { type End, type Side, SIDES } from "./end.ts";
import { fileFacts, isFile, isLink, isOpaque } from "./signature.ts";
import { held, type Hold } from "./verdict.ts";
import { armsRepository } from "./bare_repositories.ts";
import { Files, Held } from "./covered_files.ts";
import { Ledger } from "./ledger.ts";
import { noteAuthor, refuseMadeUp } from "./made_up.ts";
import { keepOffer } from "./offers.ts";
import type { Round } from "./round.ts";
import { dropStandIn, keepStandIn } from "./stand_ins.ts";

const UNSEARCHED = held("obstacle", "has yet to be searched for secrets");

/** Brings the covers in line with the host. Says whether it could. */
export type SurveyCovers = () => Promise<boolean>;

interface Known {
  stamp: string;
  state: CoverState;
  /** By their paths in the copy. */
  secrets: Map<string, Cover>;
  classify: Classify;
  leadsToHostRun(path: string): boolean;
}

export class Covering {
  /** Paths that never come back, besides those that the classifier knows. */
  guarded: readonly string[] | "all" = "all";
  readonly #ledger: Ledger;
  #known?: Known;

  constructor(
    readonly sandbox: () => Sandbox,
    readonly source: string,
    ledgerFile: string,
    readonly survey: SurveyCovers,
  ) {
    this.#ledger = new Ledger(ledgerFile);
  }

  #learn(): Known | undefined {
    const { slot } = this.sandbox();
    const stamps = [stateFile(slot), slot.path("record.json")].map((it) => fileStamp(it));
    if (stamps.join() === this.#known?.stamp && !stamps.some(isUnsettled)) return this.#known;
    const [state, sandbox] = [readState(slot), this.sandbox()];
    return this.#known = state && {
      stamp: stamps.join(),
      state,
      secrets: new Map(
        coversOf(state, "secret").filter(({ path }) => isWithin(path, this.source))
          .map((it) => [relative(this.source, it.path), it]),
      ),
      classify: classifierOf(sandbox, this.source, state),
      leadsToHostRun: leadsToHostRun(sandbox, this.source, state),
    };
  }

  #isGuarded(path: string, isLink: boolean): boolean {
    return !this.#known || this.guarded === "all" ||
      neverFlowsBack(this.guarded, this.#known.classify, path, isLink);
  }

  #isHostRun(path: string, isLink: boolean): boolean {
    const { classify, leadsToHostRun, state } = this.#known!;
    return this.#ledger.offers.has(path) || classify(path) === "host-run" ||
      isLink && leadsToHostRun(path) || state.reached.some((it) => isWithin(this.source, it));
  }

  isOneWay(path: string, isLink: boolean): boolean {
    return this.#isGuarded(path, isLink) || this.#isHostRun(path, isLink);
  }

  async #settleOne(round: Round, path: string, hiddenInodes: Set<string>): Promise<void> {
    const { files, ledger, files: { changes } } = round;
    const { host, copy } = changes.now(path);
    const secret = isFile(host) ? this.#known!.secrets.get(path) : undefined;
    if (secret) {
      ledger.offers.delete(path);
      return await keepStandIn(round, path, secret);
    }
    if (isOpaque(host) || isOpaque(copy)) return;
    // Another name of a hidden file, which the next survey will find.
    if (isFile(host) && hiddenInodes.has(fileFacts(host!).inode)) throw new Held(UNSEARCHED);
    if (ledger.standIns.has(path)) return await dropStandIn(round, path);
    if (!files.hasChanged(path, "copy")) {
      return ledger.offers.has(path) ? await keepOffer(round, path) : undefined;
    }
    if (this.#isGuarded(path, isLink(copy))) return;
    await refuseMadeUp(round, path);
    if (this.#isHostRun(path, isLink(copy)) || armsRepository(changes, path)) {
      await keepOffer(round, path);
    } else if (isFile(copy)) await noteAuthor(round, path);
  }

  /**
   * The survey comes after the look, and the pass reads a file only as the look saw it. So whatever
   * goes in has been judged. Gives the paths that the pass must leave alone.
   */
  async settle(
    ends: Record<Side, End>,
    changes: Changes,
    isRipe: Promise<void>,
  ): Promise<Map<string, Hold>> {
    const [files, ledger, differing] = [new Files(ends, changes), this.#ledger, changes.paths()];
    const inbound = differing.filter((it) => changes.now(it).host && files.hasChanged(it, "host"));
    const { slot, record } = this.sandbox();
    let known = this.#learn();
    let isSurveyed = true;
    if (!known || inbound.length || ledger.standIns.keys().some((it) => !known!.secrets.has(it))) {
      if (inbound.some((it) => secretNameOf(join(this.source, it)))) await isRipe;
      isSurveyed = await this.survey();
      // In the middle of another survey, a secret may be without its cover.
      using _ = isSurveyed ? await Store.open(slot, record.project) : undefined;
      known = this.#learn();
    }
    if (!known || !isSurveyed) return new Map(differing.map((it) => [it, UNSEARCHED]));

    const holds = new Map<string, Hold>();
    using opened = new DisposableStack();
    let store: Store | undefined;
    const round: Round = {
      files,
      ledger,
      state: known.state,
      store: async () => store ??= opened.use(await Store.open(slot, record.project)),
      ownPath: ({ id }) => join(ownFolder(slot), id),
      onHost: (path) => join(this.source, path),
    };
    const twinned = [...known.secrets.keys()].map((it) => infoOf(round.onHost(it)))
      .filter((info) => info?.nlink! > 1);
    const hiddenInodes = new Set(twinned.map((info) => `${info!.ino}`));
    const isOpaqueAt = (path: string) => SIDES.some((side) => isOpaque(changes.now(path)[side]));
    const closed = new Set(differing.filter(isOpaqueAt));
    const own = [...known.secrets.keys(), ...ledger.standIns.keys(), ...ledger.offers.keys()];
    try {
      for (const path of new Set([...own, ...differing])) {
        // Nothing is known of what lies in a folder that cannot be read, and the pass holds it all.
        if (closed.size && foldersAbove(path).some((it) => closed.has(it))) continue;
        await this.#settleOne(round, path, hiddenInodes).catch((error) => {
          if (!(error instanceof Held)) throw error;
          holds.set(path, error.hold);
        });
      }
    } finally {
      ledger.save(changes.agreement);
    }
    return holds;
  }
}
