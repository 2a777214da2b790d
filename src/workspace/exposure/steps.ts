/** What the user is told at a first start, and in `status`. */

import type { Row, Steps } from "../../sandbox/feature.ts";
import { lookAtUnguarded, TOO_MANY } from "./unguarded.ts";
import { describeError } from "../../../lib/errors.ts";
import { excludedInGit, exposureNotices } from "./readable.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { warn } from "../../../lib/report.ts";
import { planMirrors } from "../copy/plan.ts";

const MOST_NAMED = 30;

export const steps: Steps = {
  plan: async ({ config, prefix, unshared, asked }) => ({
    notices: await exposureNotices(config, planMirrors(config, prefix, unshared), asked),
  }),

  async show({ sandbox }) {
    const unknown = (error: unknown) => (warn(describeError(error)), null);
    const look = await lookAtUnguarded(sandbox).catch(unknown);
    const inGit = await excludedInGit(sandbox).catch(unknown);
    if (look?.isComplete === false) warn(`${TOO_MANY} for what this machine may run.`);
    for (const folder of inGit?.unsearched ?? []) {
      warn(`git's history in ${folder} could not be searched for excluded files.`);
    }
    const unguarded = look === null ? null : look?.files ?? [];
    const where = (changed: boolean) =>
      unguarded?.filter((it) => it.changed === changed).map(({ path }) => path);
    const row = (title: string, paths: string[] | undefined, meaning: string): Row => {
      const names = paths?.map((path) => fromFolder(sandbox.record.project, path));
      return [
        title,
        names ? names.length > 0 && `${some(names, MOST_NAMED)}; ${meaning}` : "unknown",
      ];
    };
    return {
      json: { unguarded, excludedInGit: inGit && inGit.readable },
      rows: [
        row("Changed", where(true), "this machine may run that unasked, so read it first"),
        row(
          "Unguarded",
          where(false),
          "this machine may run that unasked, and the agent can write it",
        ),
        row(
          "Not hidden",
          inGit?.readable,
          'excluded, but in git; use --snapshot, or exclude ".git" too',
        ),
      ],
    };
  },
};
