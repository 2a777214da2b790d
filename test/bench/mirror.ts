import assert from "node:assert/strict";
import { sleep } from "../../lib/time.ts";
import { writeFiles } from "../support.ts";
import { asRoot, project, UID } from "../lab/mod.ts";
import { median, medians, ownMegabytes, report, reportRatio, timed } from "./measure.ts";

async function withFiles(count) {
  const box = await project({ "sandbox.toml": 'workspace.exclude = [".env*", "secrets/"]' }, {
    git: false,
  });
  const files = Array.from(
    { length: count },
    (_, at) => [`d${at % 50}/e${at % (count / 50)}/f${at}.txt`, `line ${at}\n`.repeat(100)],
  );
  writeFiles(box.root, Object.fromEntries(files));
  await asRoot(`chown -R ${UID}:${UID} "$1"; sync`, box.root);
  return box;
}

/** Milliseconds from a write on the host until the copy has it, seen through the container's root. */
async function edit(box) {
  const { running, workspace } = box.record();
  const [inside, text] = [
    `/proc/${running.main.pid}/root${workspace.target}/README`,
    crypto.randomUUID(),
  ];
  assert.notEqual(Deno.statSync(inside).ino, Deno.statSync(box.path("README")).ino);
  await new Promise((resolve) => setTimeout(resolve, 100));
  const began = performance.now();
  Deno.writeTextFileSync(box.path("README"), text);
  while (Deno.readTextFileSync(inside) !== text) {
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
  return performance.now() - began;
}

export async function mirror() {
  await using small = await withFiles(5000);
  await using large = await withFiles(50_000);
  await small.ok("up");
  const [copies, firsts] = [[], []];
  for (const turn of [1, 2, 3]) {
    await large.ok("down");
    await asRoot("sync");
    copies.push(await timed(large, ["cp", "-a", ".", `../copy${turn}`]));
    await asRoot("sync");
    firsts.push(await timed(large, ["sandbox", "up"]));
  }
  reportRatio("up, with a first copy of 50,000 files", median(firsts), "cp -a", median(copies), 3);

  console.log(
    `      the first run after it: ${
      (await timed(large, ["sandbox", "run", "true"])).toFixed(0)
    } ms`,
  );

  const run = (box) => () => timed(box, ["sandbox", "run", "true"]);
  const [editSmall, editLarge, runSmall, runLarge] = await medians(21, [
    () => edit(small),
    () => edit(large),
    run(small),
    run(large),
  ]);
  report("an edit crosses", `${editLarge.toFixed(1)} ms`, editLarge < 50, "under 50 ms");
  reportRatio("an edit among 50,000 files", editLarge, "among 5,000", editSmall, 1.5);
  reportRatio("run among 50,000 files", runLarge, "among 5,000", runSmall);

  await small.ok("down");
  // It has come to rest by then, and does not doze yet.
  await sleep(10_000);
  const megabytes = (await ownMegabytes()).each;
  report("memory with 50,000 files", `${megabytes.toFixed(0)} MB`, megabytes < 300, "under 300 MB");
}
