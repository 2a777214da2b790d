import { joinScripts, shellCall } from "../../../lib/shell_text.ts";
import {
  dockerAdvice,
  hasJj,
  isTold,
  JJ_ADVICE,
  pushAdvice,
  rootAdvice,
} from "../../sandbox/briefing.ts";
import type { Steps } from "../../sandbox/feature.ts";
import { commandFor } from "../../sandbox/sandbox.ts";
import { HINTS } from "./places.ts";
import OWN_CLIENT from "./own_client.sh" with { type: "text" };

const saying = (text: string): string => `${shellCall("printf", "%s\\n", text)} >&2`;

export const steps: Steps = {
  plan({ config, usesHostImage, account, name }) {
    if (!isTold(config)) return {};
    const surroundings = {
      usesHostImage,
      isRoot: !account.uid,
      command: (it: string) => commandFor({ name, worktree: config.origin?.worktree }, it),
    };
    const push = saying(pushAdvice(surroundings));
    const scripts = {
      ...account.uid !== 0 &&
        { "bin/sudo": `${saying(`sudo: ${rootAdvice(surroundings)}`)}; exit 1` },
      ...hasJj(config) && { "bin/jj": `${saying(`jj: ${JJ_ADVICE}`)}; exit 1` },
      ...!config.docker &&
        {
          "bin/docker": `${joinScripts(OWN_CLIENT)}${
            saying(`docker: ${dockerAdvice(surroundings)}`)
          }; exit $status`,
        },
      "git/askpass": `${push}; exit 1`,
      "git/ssh": `ssh "$@" && exit; status=$?; [ $status != 255 ] || ${push}; exit $status`,
    };
    return {
      programs: Object.entries(scripts).map(([name, text]) => ({
        path: `${HINTS}/${name}`,
        text: `#!/bin/sh\n${text}\n`,
      })),
    };
  },
};
