import { project } from "../lab/mod.ts";
import { medians, report, reportRatio, timed } from "./measure.ts";
import { fillLargeTree } from "./snapshot.ts";

export async function checkpoint() {
  await using box = await project({ ".gitignore": "*.log\nnode_modules/\n/dist\n" });
  await fillLargeTree(box);
  await box.ok("up");
  const run = (...flags) => timed(box, ["sandbox", "run", ...flags, "true"]);
  report("the first checkpoint", `${Math.round(await run("--checkpoint"))} ms`, true, "none");
  await box.host("git status");
  const [status, plain, kept] = await medians(15, [
    () => timed(box, ["git", "status"]),
    () => run(),
    () => run("--checkpoint"),
  ]);
  reportRatio("a checkpoint of 50,000 unchanged files", kept - plain, "git status", status, 2);
}
