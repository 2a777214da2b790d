/** What the work on a copy's protected paths has at hand, before one pass. */

import type { Cover, CoverState } from "../covers/store/state.ts";
import type { Store } from "../covers/store/store.ts";
import type { Files } from "./covered_files.ts";
import type { Ledger } from "./ledger.ts";

export interface Round {
  files: Files;
  ledger: Ledger;
  /** As it was before the store was opened. It is only read. */
  state: CoverState;
  /** Opens it for the rest of the round. Most rounds never do. */
  store(): Promise<Store>;
  /** Where the store has the sandbox's own version. */
  ownPath(cover: Cover): string;
  /** The whole path on the host. */
  onHost(path: string): string;
}
