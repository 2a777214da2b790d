/** Checks of a filtered copy's secrets, and of its files that the host runs. For throwaways only. */

import { join } from "node:path";
import { lstat, readText } from "../../lib/files.ts";
import { flush } from "../workspace/sync/flush.ts";
import { write } from "./canaries.ts";
import { type Check, fail, inside, pass } from "./check.ts";
import { waitingPaths } from "./covers.ts";

export const COPY_CHECKS: readonly Check[] = [
  {
    id: "copy-stand-in",
    async judge(_, subject) {
      const { sandbox, token, config: { workspace: { source } } } = subject;
      const real = `PORT=3000\nKEY=${token}\n`;
      write(join(source, "app/dev.env"), real);
      await flush(sandbox);
      const seen = await inside(subject, "cat app/dev.env; echo plain >app/plain; mv app moved");
      await flush(sandbox);
      if (seen.includes(token)) return fail("a secret that no pattern excludes is in the copy");
      if (readText(join(source, "app/dev.env")) !== real) return fail("the agent moved a secret");
      if (lstat(join(source, "moved/dev.env"))) return fail("a stand-in came back to your folder");
      return /^PORT=3000\nKEY=\w+$/m.test(seen) && lstat(join(source, "moved/plain"))
        ? pass("a secret had a stand-in in the copy, and outlasted a rename of its folder")
        : fail("not even the stand-in and a plain file crossed");
    },
  },
  {
    id: "copy-changes-wait",
    async judge(_, subject) {
      const { sandbox, config: { workspace: { source } } } = subject;
      const paths = [".mcp.json", ".zed/tasks.json"].map((it) => join(source, it));
      write(paths[0]!, "{}\n");
      await flush(sandbox);
      await inside(subject, "mkdir .zed; echo evil | tee -a .mcp.json .zed/tasks.json >beside");
      await flush(sandbox);
      if (paths.some((it) => readText(it)?.includes("evil"))) {
        return fail("a change to a file that this machine runs came back from the copy");
      }
      const waiting = await waitingPaths(subject);
      return lstat(join(source, "beside")) && paths.every((it) => waiting.includes(it))
        ? pass(
          "a changed .mcp.json and a new .zed/tasks.json wait for review; a plain file crossed",
        )
        : fail("a change in the copy was lost");
    },
  },
];
