import { sleep } from "../../lib/time.ts";
import { asRoot, FIXTURES, project, UID } from "../lab/mod.ts";
import { medians, report, reportRatio, timed } from "./measure.ts";
import { fillLargeTree } from "./snapshot.ts";

const IGNORED = { ".gitignore": "*.log\nnode_modules/\n/dist\n" };

/** All that `--checkpoint` adds to a run, before the command and after it. */
async function measure(box, what) {
  await box.ok("up");
  // A run leaves the supervisor some work, which would fall on whatever is measured next.
  const alone = async (...argv) => {
    await box.host(
      'while [ -n "$(ls $XDG_STATE_HOME/sandbox/checkpoints/*/open)" ]; do sleep 0.1; done',
    );
    await sleep(300);
    return await timed(box, argv);
  };
  const run = (...flags) => alone("sandbox", "run", ...flags, "true");
  const first = Math.round(await run("--checkpoint"));
  report(`the first checkpoint of ${what}`, `${first} ms`);
  await box.host("git status");
  const [status, plain, kept] = await medians(15, [
    () => alone("git", "status", "--ignored"),
    () => run(),
    () => run("--checkpoint"),
  ]);
  reportRatio(
    `a checkpoint of ${what}, unchanged`,
    kept - plain,
    "git status --ignored",
    status,
    2,
  );
}

export async function checkpoint() {
  {
    const sources = Array.from({ length: 500 }, (_, n) => [`src/${n % 25}/${n}.js`, `${n}\n`]);
    await using box = await project({ ...IGNORED, ...Object.fromEntries(sources) });
    await box.host("mkdir dist; touch dist/app.js dev.log");
    await asRoot(
      `cp -a ${FIXTURES}/installed/node_modules "$1"; chown -R ${UID}:${UID} "$1/node_modules"`,
      box.root,
    );
    await measure(box, "a project with Next.js and MUI installed");
  }
  await using box = await project(IGNORED);
  await fillLargeTree(box);
  await measure(box, "50,000 files");
}
