import { asRoot, FIXTURES, project, UID } from "../lab/mod.ts";
import { medians, reportRatio, timed } from "./measure.ts";

/** From nothing to the end of a first command, in a project that has Next.js and MUI installed. */
export async function worktree() {
  await using box = await project({ ".gitignore": "node_modules/\n", "package.json": "{}" });
  await asRoot(
    `cp -a ${FIXTURES}/installed/node_modules "$1"; chown -R ${UID}:${UID} "$1/node_modules"`,
    box.root,
  );
  await box.ok("run true");
  await box.ok("stop");
  let round = 0;
  const settled = async (...argv) => (await box.host("sync"), await timed(box, argv));
  const [plain, ours] = await medians(3, [
    () =>
      settled(
        "sh",
        "-c",
        'git worktree add -q "$0" && cp -a --reflink=auto node_modules "$0"',
        `../plain-${++round}`,
      ),
    async () => {
      const time = await settled("sandbox", "run", "--worktree", `ours-${round}`, "true");
      await box.ok(`stop --worktree ours-${round}`);
      return time;
    },
  ]);
  reportRatio("`run --worktree NAME true`", ours, "git worktree add and cp -a", plain, 1.5);
}
