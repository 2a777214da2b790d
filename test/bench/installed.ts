import assert from "node:assert/strict";
import { asRoot, FIXTURES, project, UID } from "../lab/mod.ts";
import { cpuMs, median, ownMegabytes, report, reportRatio, timed } from "./measure.ts";

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

/** A filtered copy of a project that has Next.js and MUI installed. */
export async function installed() {
  await using box = await project({ "sandbox.toml": 'workspace.exclude = [".env"]' });
  await asRoot(
    `cp -a ${FIXTURES}/installed/node_modules "$1/saved"; chown -R ${UID}:${UID} "$1/saved"`,
    box.folder,
  );
  await box.host("echo node_modules >.gitignore; cp -a ../saved node_modules; sync");
  const count = () => box.inside("find node_modules -type f 2>/dev/null | wc -l").then(Number);
  const files = await count();
  const sizes = [];

  /** The command's own processor time, and that of all else of the user's until the copy is calm. */
  const cost = async (command, expected) => {
    await box.host("sync");
    await pause(3);
    const before = await cpuMs();
    const timing = `TIMEFORMAT='%U %S'; time ${command}`;
    const { stderr } = await box.exec(["bash", "-ec", timing]);
    await box.ok("sync");
    await pause(3);
    const ours = await cpuMs() - before;
    sizes.push(await ownMegabytes());
    assert.equal(await count(), expected);
    return { ours, plain: stderr.split(" ").reduce((sum, it) => sum + it * 1000, 0) };
  };
  const [removals, returns] = [[], []];
  for (const _ of [1, 2, 3]) {
    removals.push(await cost("rm -rf node_modules", 0));
    returns.push(await cost("cp -a ../saved node_modules", files));
  }
  const row = (what, costs, plain) => {
    const of = (key) => median(costs.map((it) => it[key]));
    reportRatio(`processor time for ${what}`, of("ours"), plain, of("plain"), 4);
  };
  row(`removing ${files} installed files`, removals, "rm");
  row("putting them back", returns, "cp -a");
  const most = Math.max(...sizes);
  report("memory with them", `${most.toFixed(0)} MB`, most <= 250, "250 MB");
  const runs = [];
  for (const _ of [1, 2, 3, 4, 5]) runs.push(await timed(box, ["sandbox", "run", "true"]));
  console.log(`      run true among them: ${median(runs).toFixed(0)} ms`);
}
