import assert from "node:assert/strict";
import { asRoot, HOME, LAB, UID } from "../lab/mod.ts";

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Milliseconds for one program, started directly so that no wrapper's time is in a ratio. */
export async function timed(box, [program, ...args]) {
  const env = {
    HOME,
    PATH: `${LAB}/bin:/usr/bin:/bin`,
    XDG_RUNTIME_DIR: `/run/user/${UID}`,
    ...box.env,
  };
  const began = performance.now();
  const { code, stderr } = await new Deno.Command(program, {
    args,
    env,
    clearEnv: true,
    stdin: "null",
    cwd: box.root,
    uid: UID,
    gid: UID,
  }).output();
  assert.equal(code, 0, new TextDecoder().decode(stderr));
  return performance.now() - began;
}

/** The mean milliseconds of runs with no pause, so that work put off until later counts. */
export async function backToBack(box, argv, count = 12) {
  const loop = `began=\${EPOCHREALTIME/./}
    for _ in {1..${count}}; do "$@" </dev/null; done
    echo $((\${EPOCHREALTIME/./} - began))`;
  const { code, stdout, stderr } = await box.exec(["bash", "-ec", loop, "bash", ...argv]);
  assert.equal(code, 0, stderr);
  return stdout / count / 1000;
}

/** The median of each measurement. They take turns, so that a slow spell falls on all alike. */
export async function medians(rounds, measurements) {
  const samples = measurements.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of measurements.entries()) samples[index].push(await measure());
  }
  return samples.map(median);
}

/** Without a target, it is a plain figure. */
export function report(what, figures, isMet, target) {
  if (!target) return console.log(`      ${what}: ${figures}`);
  console.log(`${isMet ? "met " : "MISS"}  ${what}: ${figures} (target: ${target})`);
  if (!isMet) Deno.exitCode = 1;
}

export function reportRatio(what, ours, baseline, theirs, limit) {
  const ms = (value) => `${value.toPrecision(value < 1000 ? 3 : 5)} ms`;
  report(
    what,
    `${ms(ours)}, ${(ours / theirs).toFixed(2)} times ${baseline} (${ms(theirs)})`,
    ours / theirs <= limit,
    limit && `${limit} times`,
  );
}

/** The processor time of all of the user's processes, and of the children that they have reaped. */
async function cpuMs() {
  const stats = await asRoot(
    `for pid in $(ps -eo uid=,pid= | awk '$1 >= ${UID} { print $2 }'); do cat /proc/$pid/stat || true; done`,
  );
  return stats.split("\n").flatMap((line) => line.split(") ").at(-1).split(" ").slice(11, 15))
    .reduce((sum, ticks) => sum + 10 * ticks, 0);
}

/** The same, as a percentage of one core. */
export async function idleLoad(seconds) {
  const pause = (length) => new Promise((resolve) => setTimeout(resolve, length * 1000));
  await pause(10);
  const before = await cpuMs();
  await pause(seconds);
  return (await cpuMs() - before) / seconds / 10;
}

/** What our background processes hold, with the pages that they share counted `once`, or for `each`. */
export async function ownMegabytes() {
  const all = await asRoot(
    "for pid in $(pgrep -f 'main.js __[a-z]'); do cat /proc/$pid/smaps_rollup; done",
  );
  const sum = (name) =>
    [...all.matchAll(new RegExp(`^${name}: +(\\d+)`, "gm"))].reduce(
      (sum, it) => sum + it[1] / 1024,
      0,
    );
  return { once: sum("Pss"), each: sum("Rss") };
}
