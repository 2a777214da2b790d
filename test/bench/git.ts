import { eventually, project } from "../lab/mod.ts";
import { median, medians, report, reportRatio, timed } from "./measure.ts";
import { commits, fillLargeTree } from "./snapshot.ts";

const history = (box, length) =>
  box.host("git fast-import --quiet; git reset -q --hard", {
    input: commits(Array.from({ length }, (_, at) => [[`f${at % 9}`, `text ${at}\n`]])),
  });

/** Timed by the shell that runs it, so that entering the sandbox is no part of it. */
const STATUS = "a=$(date +%s%N); git status >/dev/null; echo $(( ($(date +%s%N) - a) / 1000 ))";

async function latency(box) {
  const delays = [];
  for (let turn = 0; turn < 11; turn++) {
    const made = await box.inside(
      `sleep 1.${
        turn * 7 % 10
      }; git commit -qm f --allow-empty; git branch b${turn}; date +%s%3N; sleep 1.5`,
    );
    const ref = `.git/refs/heads/b${turn}`;
    delays.push(
      (await eventually("it arrives", () => box.has(ref) && Deno.statSync(box.path(ref)))).mtime -
        made,
    );
  }
  report(
    "a live commit reaches your repository",
    `${median(delays)} ms`,
    median(delays) <= 1000,
    "1000 ms",
  );
}

export async function git() {
  await using small = await project();
  await using large = await project();
  await history(small, 9);
  await history(large, 20_000);
  await fillLargeTree(large);
  await large.host("sleep 1; git status");
  const up = (box) => () => box.ok("down").then(() => timed(box, ["sandbox", "up"]));
  const [few, many] = await medians(7, [up(small), up(large)]);
  reportRatio("up, with 50,000 files and 20,000 commits", many, "with ten", few, 1.5);
  const [host, inside] = await medians(11, [
    async () => await large.host(STATUS) / 1000,
    async () => await large.inside(STATUS) / 1000,
  ]);
  reportRatio("git status inside", inside, "the host's", host, 1.5);
  await large.ok("down");
  await latency(small);
}
