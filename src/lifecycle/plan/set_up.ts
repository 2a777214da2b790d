/** What root does in a new container before any command runs: its account, links and owners. */

import type { Link, PlanPart, Program } from "../../sandbox/plan_part.ts";
import type { EngineFacts } from "../../engine/facts.ts";
import { hasHostPath, isInMount } from "../../sandbox/sandbox.ts";
import { ancestry, isWithin } from "../../../lib/files.ts";
import type { Account } from "../../host/account.ts";
import { USUAL_WORKSPACE } from "../../config/tables/names.ts";
import { dirname } from "node:path";
import type { SandboxRecord } from "../../sandbox/record.ts";

/** What must be there before any script of ours runs inside. */
export interface SetUp {
  /** With `takesOver`, it is one of the image's, and gets our ids. */
  account?: Account & { takesOver: boolean };
  hosts?: string;
  /** A share may show every file as root's, and git would then refuse the workspace. */
  trustsAllRepositories?: boolean;
  links: Link[];
  programs: Program[];
  /** Their tops are given to the sandbox's user. */
  volumes: string[];
}

/** What only the user's commands need, so that it can be done beside the features' own set-up. */
export interface Paths {
  /** The path by which the project is known inside besides its own, if that is free. */
  projectLink?: Link;
  /** The folders of HOME that the engine has made for root. Each comes before those beneath it. */
  folders: string[];
}

type Mounted = Pick<SandboxRecord, "binds" | "account">;

export function planSetUp(
  facts: Mounted & {
    engine: EngineFacts;
    usesHostImage: boolean;
    hosts?: string;
    isOthers?: boolean;
  },
  parts: readonly PlanPart[],
): SetUp {
  const { account, usesHostImage } = facts;
  // A user who mounts the accounts has made their own arrangement.
  const takesOver = !!account.groups &&
    !["/etc/passwd", "/etc/group"].some((it) => isInMount(facts, it));
  return {
    ...!usesHostImage && { account: { ...account, takesOver }, hosts: facts.hosts },
    trustsAllRepositories: facts.engine.remote || facts.isOthers,
    programs: parts.flatMap(({ programs = [] }) => programs),
    links: parts.flatMap(({ links = [] }) => links),
    volumes: parts.flatMap(({ owned = [] }) => owned),
  };
}

/** A container with no mount of the project's can follow it to another path, so a record will do too. */
export function planPaths(
  of: Mounted & Pick<SandboxRecord, "askedBinds" | "workspace" | "shape">,
): Paths {
  const { workspace: { source, target }, account: { uid, home } } = of;
  const path = source === target ? USUAL_WORKSPACE : source;
  const isLinked = hasHostPath(of) && !isInMount(of, path) && !isWithin(path, target) &&
    !isWithin(target, path) && !isWithin(home, path);
  const above = [...of.binds, ...of.askedBinds].flatMap((it) => ancestry(dirname(it.target)));
  return {
    projectLink: isLinked ? { path, to: target, replaces: "link" } : undefined,
    folders: [...new Set(above)].sort().filter((it) =>
      uid !== 0 && it !== home && isWithin(it, home) && !isInMount(of, it)
    ),
  };
}
