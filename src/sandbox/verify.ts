/** Checks that the engine made what the plan says, before any command is let in. */

import { Failure } from "../../lib/errors.ts";
import { deepestAbove, type MountEntry, parseMountinfo } from "../../lib/mountinfo.ts";
import { join, relative } from "node:path";
import type { Bind } from "../engine/container.ts";
import type { ContainerInfo } from "../engine/engine.ts";
import { PERMIT_TARGET } from "./permit.ts";

/** An engine's own config can add mounts and privileges to every container. */
export function verifyContainer(info: ContainerInfo, binds: readonly Bind[]): void {
  const extra = info.bindTargets.filter((target) => !binds.some((bind) => bind.target === target));
  const added = [...info.openings, ...extra.map((target) => `a mount at ${target}`)];
  if (!added.length) return;
  throw new Failure(
    `the engine gave the sandbox more than was asked for: ${added.join(", ")}`,
    "Take that out of the engine's defaults, such as containers.conf.",
  );
}

/** The path, within its own filesystem, of a path on the host. */
function rootOf(path: string, hostMounts: readonly MountEntry[]): string | undefined {
  const under = deepestAbove(path, hostMounts, ({ point }) => point);
  return under && join(under.root, relative(under.point, path));
}

/**
 * The engine follows a source's path after we have checked it. An agent in another sandbox on the
 * same folder could swap it for a link in between, and the kernel's table would show that.
 */
export function verifySources(
  binds: readonly Bind[],
  mountinfo: string,
  hostMounts: readonly MountEntry[],
): void {
  const mounted = new Map(parseMountinfo(mountinfo).map((entry) => [entry.point, entry]));
  for (const { source, target, readonly, isVolume } of binds) {
    const entry = mounted.get(target);
    // A target behind a link in the image is mounted under another name.
    if (!entry || isVolume || target === PERMIT_TARGET) continue;
    const expected = rootOf(source, hostMounts) ?? entry.root;
    if (entry.root.replace(/\/\/deleted$/, "").toLowerCase() !== expected.toLowerCase()) {
      throw new Failure(
        `${target} inside is not ${source}, but ${entry.root}`,
        "Check that path for links.",
      );
    }
    if (readonly && !entry.options.includes("ro")) {
      throw new Failure(`the engine mounted ${target} writable, and it must be read-only`);
    }
  }
}
