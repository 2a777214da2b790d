/** What root does in a new container before any command runs: its account, links and owners. */

import type { Link, PlanPart, Survey } from "../../sandbox/plan_part.ts";
import type { EngineFacts } from "../../engine/facts.ts";
import { hasHostPath, isInMount } from "../../sandbox/sandbox.ts";
import { ancestry, isWithin } from "../../../lib/files.ts";
import type { Account } from "../../host/account.ts";
import { USUAL_WORKSPACE } from "../../config/tables/names.ts";
import { dirname } from "node:path";
import type { SandboxRecord } from "../../sandbox/record.ts";
import type { Config } from "../../config/model.ts";

export interface SetUp {
  /** With `takesOver`, it is one of the image's, and gets our ids. */
  account?: Account & { takesOver: boolean };
  hosts?: string;
  /** A share may show every file as root's, and git would then refuse the workspace. */
  trustsAllRepositories?: boolean;
  links: Link[];
  /** Given to the sandbox's user: a volume's top, and a folder of HOME that the engine made for root. */
  volumes: string[];
  folders: string[];
}

type Mounted = Pick<SandboxRecord, "binds" | "account">;

/** The path by which the project is known inside besides its own, if that is free. */
export function projectLinkOf(
  mounted: Mounted,
  workspace: Config["workspace"],
  user?: string,
): string | undefined {
  const { source, target } = workspace;
  const other = source === target ? USUAL_WORKSPACE : source;
  const isFree = !isInMount(mounted, other) && !isWithin(other, target) &&
    !isWithin(target, other) && !isWithin(mounted.account.home, other);
  return hasHostPath({ workspace, shape: { user } }) && isFree ? other : undefined;
}

export function planSetUp(
  { workspace, user }: Config,
  facts: Mounted & Pick<Survey, "asked" | "usesHostImage"> & {
    engine: EngineFacts;
    hosts?: string;
  },
  parts: readonly PlanPart[],
): SetUp {
  const { account, account: { uid, home, groups }, usesHostImage } = facts;
  const path = projectLinkOf(facts, workspace, user);
  const above = [...facts.binds, ...facts.asked].flatMap(({ target }) => ancestry(dirname(target)));
  // A user who mounts the accounts has made their own arrangement.
  const takesOver = !!groups && !["/etc/passwd", "/etc/group"].some((it) => isInMount(facts, it));
  return {
    ...!usesHostImage && { account: { ...account, takesOver }, hosts: facts.hosts },
    trustsAllRepositories: facts.engine.remote,
    links: [
      ...parts.flatMap(({ links = [] }) => links),
      ...path ? [{ path, to: workspace.target, replaces: "link" as const }] : [],
    ],
    volumes: parts.flatMap(({ owned = [] }) => owned),
    // Each comes before those beneath it.
    folders: [...new Set(above)].sort().filter((it) =>
      uid !== 0 && it !== home && isWithin(it, home) && !isInMount(facts, it)
    ),
  };
}
