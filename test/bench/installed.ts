import assert from "node:assert/strict";
import { asRoot, FIXTURES, project, UID } from "../lab/mod.ts";
import { median, ownMegabytes, report, reportRatio, timed } from "./measure.ts";

const TURNS = 3;
const REMOVE = "rm -rf node_modules";
const PUT_BACK = "cp -a ../saved node_modules";

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

/** The whole machine's, so that short-lived containers and the kernel's own threads count. */
function busyMs() {
  const [, user, nice, system, , , irq, softirq] = Deno.readTextFileSync("/proc/stat").split(/\s+/);
  return [user, nice, system, irq, softirq].reduce((sum, ticks) => sum + 10 * ticks, 0);
}

/** The processor time until all is on the disk, and whatever the work set off has ended. */
async function cost(work) {
  const before = busyMs();
  await work();
  await asRoot("sync");
  await pause(5);
  return busyMs() - before;
}

/** A filtered copy of a project that has Next.js and MUI installed. */
export async function installed() {
  await using box = await project({ ".gitignore": "node_modules\n" });
  await asRoot(
    `cp -a ${FIXTURES}/installed/node_modules "$1/saved"; chown -R ${UID}:${UID} "$1/saved"`,
    box.folder,
  );
  await box.host(`${PUT_BACK}; sync`);
  const bare = { [REMOVE]: [], [PUT_BACK]: [] };
  for (let turn = 0; turn < TURNS; turn++) {
    for (const command in bare) bare[command].push(await cost(() => box.host(command)));
  }

  box.write({
    "sandbox.toml": `workspace.exclude = [".env"]\nmounts = ["../saved:${box.folder}/saved:ro"]`,
  });
  await box.ok("trust --yes");
  await cost(() => box.ok("up"));
  const count = (side) => box[side]("find node_modules -type f 2>/dev/null | wc -l").then(Number);
  const files = await count("host");
  const sizes = [];
  for (
    const [side, other, where] of [["host", "directly", "on the host"], [
      "directly",
      "host",
      "inside",
    ]]
  ) {
    const added = { [REMOVE]: [], [PUT_BACK]: [] };
    for (let turn = 0; turn < TURNS; turn++) {
      for (const command in added) {
        const both = await cost(() => box[side](command).then(() => box.ok("sync")));
        added[command].push(both - median(bare[command]));
        assert.equal(await count(other), command === REMOVE ? 0 : files);
      }
      sizes.push(await ownMegabytes());
    }
    for (const command in added) {
      const what = `processor time to follow \`${command}\` ${where}, ${files} files`;
      const limit = side === "inside" && command !== REMOVE ? undefined : 4;
      reportRatio(what, median(added[command]), "the command", median(bare[command]), limit);
    }
  }
  const [each, once] = ["each", "once"].map((key) => median(sizes.map((it) => it[key])).toFixed(0));
  report(
    "memory with them",
    `${each} MB, or ${once} with shared pages counted once`,
  );
  const runs = [];
  for (const _ of [1, 2, 3, 4, 5]) runs.push(await timed(box, ["sandbox", "run", "true"]));
  console.log(`      run true among them: ${median(runs).toFixed(0)} ms`);
}
