/** What the user is told at a first start, and in `status`. */

import type { Steps } from "../../sandbox/feature.ts";
import { describeError } from "../../../lib/errors.ts";
import { excludedInGit, exposureNotices } from "./readable.ts";
import { fromFolder, some } from "../../../lib/wording.ts";
import { warn } from "../../../lib/report.ts";
import { planMirrors } from "../copy/plan.ts";

const MOST_NAMED = 30;

export const steps: Steps = {
  async plan({ config, prefix, unshared, asked, mayCreate }) {
    // A sandbox that is really made has git's objects searched before its first command.
    const mirrors = mayCreate ? [] : planMirrors(config, prefix, unshared);
    return { notices: await exposureNotices(config, mirrors, asked) };
  },

  async show({ sandbox }) {
    const inGit = await excludedInGit(sandbox).catch((error) => (warn(describeError(error)), null));
    for (const folder of inGit?.unsearched ?? []) {
      warn(`git's history in ${folder} could not be searched for excluded files.`);
    }
    const names = inGit?.readable.map((path) => fromFolder(sandbox.record.project, path));
    const remedy = 'excluded, but in git; use --snapshot, or exclude ".git" too';
    return {
      json: { excludedInGit: inGit && inGit.readable },
      rows: [[
        "Not hidden",
        names ? names.length > 0 && `${some(names, MOST_NAMED)}; ${remedy}` : "unknown",
      ]],
    };
  },
};
