/** Twenty snapshots of one project at work on a cluster, while pods are deleted and its server restarts. */

import assert from "node:assert/strict";
import { sleep } from "../../lib/time.ts";
import { asAdmin, clusterProject, control, objects } from "../lab/cluster.ts";
import { asRoot, eventually, UID } from "../lab/mod.ts";

const NAMES = Array.from({ length: 20 }, (_, index) => `agent-${index}`);
const ROUNDS = 4;
const LINES = 100_000;
const OUTPUT = Array.from({ length: LINES }, (_, index) => index + 1).join("\n");
const QUIET_SECONDS = 20;

/** Of all the user's processes, with shared pages shared out. The pods' are the cluster's. */
async function reportCost(count) {
  const sum = async (program, file) =>
    Number(
      await asRoot(
        `for pid in $(pgrep -U ${UID}); do cat /proc/$pid/${file} 2>/dev/null || :; done | awk '${program} END { print sum }'`,
      ),
    );
  const ticks = () => sum("{ sum += $14 + $15 + $16 + $17 }", "stat");
  await sleep(10_000);
  const before = await ticks();
  await sleep(QUIET_SECONDS * 1000);
  const load = (await ticks() - before) / QUIET_SECONDS / count;
  const megabytes = await sum("/^Pss:/ { sum += $2 }", "smaps_rollup") / 1024 / count;
  const clients = Number(await asRoot(`pgrep -c -U ${UID} kubectl`)) / count;
  console.log(
    `at ${count}, each idle sandbox: ${megabytes.toFixed(0)} MB, ${load.toFixed(2)}% of a core, ${
      clients.toFixed(1)
    } kubectl processes`,
  );
}

/** Each round is tried until it is reported as done, and makes its commit only once. */
async function work(box, name, tally) {
  for (let round = 1; round <= ROUNDS; round++) {
    const script = `rm -f .git/index.lock; echo ${round} >${name}; git add ${name}
      git log --format=%s | grep -qx ${name}-${round} || git commit -qm ${name}-${round}
      sleep 3; seq ${LINES}`;
    for (let tries = 1;; tries++) {
      const { code, stdout, stderr } = await box.sandbox([
        "run",
        "--name",
        name,
        "sh",
        "-ec",
        script,
      ]);
      if (code === 0) {
        assert.ok(stdout === OUTPUT, `${name} exited with 0, and its output was cut short`);
        tally.done++;
        break;
      }
      tally.interrupted++;
      assert.ok(tries < 30, `${name} keeps failing: ${stderr}`);
      await sleep(5000);
    }
  }
}

async function upset(tally) {
  const reached = (share) =>
    eventually("the work goes on", () => tally.done >= NAMES.length * ROUNDS * share, 900);
  const deleteSome = async (every) => {
    const pods = (await objects("pods -l sandbox.role=sandbox")).filter((_, at) =>
      at % every === 0
    );
    await asAdmin(
      'kubectl delete pods "$@" --grace-period=1 --wait=false',
      ...pods.map((it) => it.metadata.name),
    );
    tally.deleted += pods.length;
  };
  await reached(0.1);
  await deleteSome(4);
  await reached(0.4);
  await control("stop-server");
  await control("start-server");
  await reached(0.7);
  await deleteSome(7);
}

/** Each has a server. The control is that it reaches its own. */
async function checkApart(box) {
  const inside = (name, script) => box.ok(["run", "--name", name, "sh", "-c", script]);
  for (const name of NAMES) await inside(name, "/.pod/bin/busybox httpd -p 8000");
  const addresses = (await objects("pods -l sandbox.role=sandbox")).map(({ status }) =>
    status.podIP
  );
  assert.equal(addresses.length, NAMES.length);
  const urls = ["localhost", ...addresses].map((it) => `${it}:8000/README`).join(" ");
  for (const name of NAMES) {
    assert.equal(await inside(name, `curl -sf -m 20 ${urls}; ls agent-*`), `hello\n${name}`);
  }
}

export async function cluster() {
  await using box = await clusterProject({}, 'workspace.mode = "snapshot"');
  const start = (names) =>
    Promise.all(names.map((name) => box.ok(`run --name ${name} --branch ${name} true`)));
  await start(NAMES.slice(0, 2));
  await reportCost(2);
  for (let at = 2; at < NAMES.length; at += 6) await start(NAMES.slice(at, at + 6));
  await reportCost(NAMES.length);

  const tally = { done: 0, interrupted: 0, deleted: 0 };
  await Promise.all([upset(tally), ...NAMES.map((name) => work(box, name, tally))]);
  await checkApart(box);
  for (const name of NAMES) {
    const rounds = Array.from({ length: ROUNDS }, (_, at) => `${name}-${ROUNDS - at}`);
    const log = () => box.host(`git log --format=%s main..${name}`);
    await eventually(`${name} has landed`, async () => (await log()).startsWith(rounds[0]));
    assert.equal(await log(), rounds.join("\n"));
  }
  console.log(
    `met   ${tally.done} commits landed once each, with whole output, and no sandbox reached another. ` +
      `${tally.deleted} pods were deleted and the server was restarted; ${tally.interrupted} runs reported a failure.`,
  );
}
