/** The words in which features say what a removal would lose. */

import { describeError } from "../../lib/errors.ts";

/** A container takes its layer and its filtered copies with it; a snapshot, the workspace too; a sandbox, all. */
export type Removal = "container" | "snapshot" | "sandbox";

const REMOVALS: readonly Removal[] = ["container", "snapshot", "sandbox"];

export interface OwnVolume {
  name: string;
  /** The least removal that takes it. */
  goesWith: Removal;
  /** Whether it may hold files of the agent's that exist nowhere else. */
  holdsFiles?: boolean;
}

export const goesAt = ({ goesWith }: OwnVolume, removal: Removal): boolean =>
  REMOVALS.indexOf(goesWith) <= REMOVALS.indexOf(removal);

export interface Loss {
  what: string;
  remedy?: string;
}

/** What cannot be answered counts as a loss. */
export function inDoubt(what: string): (error: unknown) => Loss[] {
  return (error) => [{
    what: `${what} that cannot be listed (${describeError(error).split("\n")[0]})`,
  }];
}

export interface Searches {
  /** Inside. In each: a snapshot's own repository and all within; any repository; or only commits. */
  folders?: [kind: "workspace" | "repositories" | "histories", folder: string][];
  /** Commits that the user has. */
  delivered?(): Promise<string[]>;
  /** Folders inside whose commits the host is given anyway. */
  carried?: string[];
  /** When the agent began, if that was before this container. */
  since?: string;
}
