/** What programs inside need to know of the user's terminal and editor. */

import { joinScripts, shellCall } from "../../../lib/shell_text.ts";
import type { Feature } from "../../sandbox/feature.ts";
import chooseEditor from "./choose_editor.sh" with { type: "text" };
import { lacksTerminal, TERMINALS } from "./slices.ts";

export const terminal: Feature = {
  slices: [TERMINALS],
  load: () => import("./steps.ts"),
  holds: (sandbox) => !lacksTerminal(sandbox),
  environment({ slot: { host: { env } } }) {
    const names = ["EDITOR", "VISUAL"].filter((it) => env[it]);
    const calls = names.map((it) => shellCall("__choose_editor", it, env[it]!));
    return { overrides: calls.length ? [joinScripts(chooseEditor), ...calls] : [] };
  },
};
