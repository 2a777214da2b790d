/** Holds the guards that a config really gets to those that no config would get. */

import { isWithin, lstat } from "../../../lib/files.ts";
import { join, relative } from "node:path";
import type { Comparison } from "../../config/approval/baseline.ts";
import type { AskedBind } from "../../sandbox/record.ts";
import { findGuards } from "./guards.ts";
import { askedBinds } from "../../sandbox/asked_mounts.ts";

/**
 * A mount over a guarded path stands in for its guard. But the kernel drops that mount when the host
 * replaces the path, and only guards are put back.
 */
function isCovered(path: string, bind: AskedBind, all: readonly AskedBind[]): boolean {
  const inSandbox = join(bind.target, relative(bind.source, path));
  return !bind.copy && isWithin(path, bind.source) &&
    all.some(({ target }) =>
      target !== bind.target && isWithin(target, bind.target) &&
      (isWithin(inSandbox, target) || isWithin(target, inSandbox))
    );
}

export function lostGuards({ config, baseline }: Comparison): string[] {
  const asked = askedBinds(config);
  const now = findGuards(config, asked);
  const usual = findGuards({ ...baseline, files: config.files }, askedBinds(baseline));
  const lost = usual.paths.filter((path) =>
    asked.some((bind) =>
      !bind.readonly && (isWithin(path, bind.source) || isWithin(bind.source, path)) &&
      (!now.paths.some((it) => isWithin(path, it)) || isCovered(path, bind, asked))
    )
  );
  // A linked worktree brings its repository along. For one outside the project, that was approved.
  const brought = now.repositories.map(({ common }) => common).filter((path) =>
    !asked.some(({ source }) => isWithin(path, source)) &&
    !usual.repositories.some(({ common }) => isWithin(path, common))
  );
  const isFromOutside = asked.some(({ source }) =>
    !isWithin(source, config.project) && lstat(join(source, ".git"))?.isFile
  );
  return [
    ...lost.map((path) => `leave ${path} without the guard that keeps it read-only`),
    ...isFromOutside ? [] : brought.map((path) => `read and write the repository ${path}`),
  ];
}
