import { attempt, which } from "../../../lib/process.ts";
import { SIGNING_LOG } from "./sign.ts";
import { GIT_SIGN, LISTEN, planSigning } from "./slices.ts";
import { ask } from "../../sandbox/supervisor_client.ts";
import type { Steps } from "../../sandbox/feature.ts";

const UNSIGNED =
  "Your git signs commits, and the agent's will be unsigned. With git.sign = true, this machine signs them.";

export const steps: Steps = {
  async plan({ config: { git, workspace } }) {
    const asking = ["git", "-C", workspace.source, "config", "--type=bool", "commit.gpgsign"];
    const isMissed = !git.sign && which("git") && (await attempt(asking)).stdout === "true\n";
    return { notices: isMissed ? [UNSIGNED] : [] };
  },

  protect: ({ sandbox, config }) => sandbox.set(GIT_SIGN, planSigning(sandbox, config)),

  async provide({ sandbox, config }) {
    if (config.git.sign && sandbox.record.askedBinds.some((it) => !it.readonly)) {
      await ask(sandbox.slot, LISTEN, {});
    }
  },

  show({ sandbox }) {
    const log = sandbox.read(GIT_SIGN) && sandbox.slot.path(SIGNING_LOG);
    return {
      json: { signingLog: log ?? null },
      rows: [["Signing", log && `on; each is logged in ${log}`]],
    };
  },
};
