/** Runs trials and tells their results. A miss ends its own trial at most. */

let misses = [];

/** Notes a miss and goes on, so that a poor message cannot hide lost work. */
export function expect(isMet, otherwise) {
  if (!isMet) misses.push(otherwise);
}

const since = (start) => `${((performance.now() - start) / 1000).toFixed(0)} s`;

export async function runTrials(part, trials) {
  const began = performance.now();
  let passed = 0;
  for (const [name, trial] of trials) {
    const start = performance.now();
    misses = [];
    const remark = await trial().catch((error) => {
      for (const it of [error.suppressed, error.error ?? error]) if (it) misses.push(it.message);
    });
    const verdict = misses.length ? "MISS" : "pass";
    console.log(`${verdict} ${part}: ${name} (${since(start)})${remark ? `: ${remark}` : ""}`);
    for (const miss of misses) console.log(miss.replace(/^/gm, "     | "));
    if (!misses.length) passed++;
  }
  console.log(`== ${part}: ${passed} of ${trials.length} in ${since(began)}`);
  if (!passed || passed < trials.length) Deno.exitCode = 1;
}
