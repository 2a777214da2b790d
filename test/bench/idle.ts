/** What sandboxes cost while nothing happens, and after a great deal has. */

import { sleep } from "../../lib/time.ts";
import { asRoot, project, UID } from "../lab/mod.ts";
import { idleLoad, report } from "./measure.ts";

/** With the pages that processes share counted once. */
async function megabytes(pids) {
  const all = await asRoot(`for pid in ${pids}; do cat /proc/$pid/smaps_rollup || :; done`);
  return [...all.matchAll(/^Pss: +(\d+)/gm)].reduce((sum, it) => sum + it[1] / 1024, 0);
}

export async function idle() {
  await using all = new AsyncDisposableStack();
  const boxes = [];
  for (let count = 0; count < 10; count++) {
    const config = count % 5 < 2 ? { "sandbox.toml": 'workspace.exclude = ["private"]' } : {};
    boxes.push(all.use(await project(config)));
    await boxes.at(-1).ok("run true");
  }
  await sleep(30_000);
  const load = await idleLoad(30) / 10;
  const size = await megabytes(`$(ps -eo uid=,pid= | awk '$1 >= ${UID} { print $2 }')`) / 10;
  const what = "each of ten idle sandboxes, four of them with copies";
  report(what, `${size.toFixed(0)} MB`, size <= 100, "100 MB");
  report(what, `${load.toFixed(2)}% of a core`, load <= 0.3, "0.3%");

  const box = boxes.at(-1);
  await box.host("for _ in $(seq 900); do sandbox run true; done");
  await sleep(10_000);
  const status = Deno.readTextFileSync(`/proc/${box.supervisor()}/status`);
  const grown = /VmRSS:\s+(\d+)/.exec(status)[1] / 1024;
  report("a supervisor after 900 runs", `${grown.toFixed(0)} MB resident`, grown <= 100, "100 MB");
}
