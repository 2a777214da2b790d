/** Where `sudo`, `docker` or `git push` is refused, the message says what to ask the user for. */

import type { Feature } from "../../sandbox/feature.ts";
import { hasHostPath } from "../../sandbox/sandbox.ts";
import { HINTS } from "./places.ts";

export const hints: Feature = {
  load: () => import("./steps.ts"),
  environment: ({ record }) => ({
    // Git takes these only where nothing else has answered or has been set.
    defaults: hasHostPath(record)
      ? [
        `export GIT_ASKPASS=${HINTS}/git/askpass; [ ! -x /usr/bin/ssh ] || export GIT_SSH=${HINTS}/git/ssh`,
      ]
      : [],
    overrides: hasHostPath(record) ? [`export PATH="${HINTS}/bin:$PATH"`] : [],
  }),
};
