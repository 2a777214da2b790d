import assert from "node:assert/strict";
import { asRoot, FIXTURES, project, UID } from "../lab/mod.ts";
import { cpuMs, median, ownMegabytes, report, reportRatio, timed } from "./measure.ts";

const TURNS = 3;

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

/** A filtered copy of a project that has Next.js and MUI installed. */
export async function installed() {
  await using box = await project({
    "sandbox.toml": 'workspace.exclude = [".env"]\nmounts = ["../saved:/saved:ro"]',
  });
  await asRoot(
    `cp -a ${FIXTURES}/installed/node_modules "$1/saved"; chown -R ${UID}:${UID} "$1/saved"`,
    box.folder,
  );
  await box.host("echo node_modules >.gitignore; cp -a ../saved node_modules; sync");
  await box.ok("trust --yes");
  const count = () => box.inside("find node_modules -type f 2>/dev/null | wc -l").then(Number);
  const files = await count();
  const sizes = [];

  /** The command's own processor time, and that of all else of the user's until the copy is calm. */
  const cost = async (side, command, expected) => {
    await box.host("sync");
    await pause(5);
    const before = await cpuMs();
    const timing = `TIMEFORMAT='%U %S'; { time ${command}; } 2>&1`;
    const said = await box[side](`bash -ec "${timing}"`);
    await box.ok("sync");
    await pause(10);
    const plain = said.split(" ").reduce((sum, it) => sum + it * 1000, 0);
    // Inside, it is one of the user's own processes that reaps the command.
    const ours = await cpuMs() - before - (side === "directly" ? plain : 0);
    sizes.push(await ownMegabytes());
    assert.equal(await count(), expected);
    return { ours, plain };
  };
  const row = (what, costs, plain) => {
    const of = (key) => median(costs.map((it) => it[key]));
    reportRatio(`processor time for ${what}`, of("ours"), plain, of("plain"), 4);
  };
  for (const [side, where] of [["host", "on the host"], ["directly", "inside"]]) {
    const [removals, returns] = [[], []];
    for (let turn = 0; turn < TURNS; turn++) {
      removals.push(await cost(side, "rm -rf node_modules", 0));
      returns.push(await cost(side, "cp -a ../saved node_modules", files));
    }
    row(`removing ${files} installed files ${where}`, removals, "rm");
    row(`putting them back ${where}`, returns, "cp -a");
  }
  const most = (key) => Math.max(...sizes.map((it) => it[key]));
  report(
    "memory with them, shared pages counted once",
    `${most("once").toFixed(0)} MB (${most("each").toFixed(0)} MB counted for each process)`,
    most("once") <= 250,
    "250 MB",
  );
  const runs = [];
  for (const _ of [1, 2, 3, 4, 5]) runs.push(await timed(box, ["sandbox", "run", "true"]));
  console.log(`      run true among them: ${median(runs).toFixed(0)} ms`);
}
