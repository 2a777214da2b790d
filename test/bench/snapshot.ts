import assert from "node:assert/strict";
import { eventually, project } from "../lab/mod.ts";
import { median, medians, report, reportRatio, timed } from "./measure.ts";

const SNAPSHOT = { "sandbox.toml": 'workspace.mode = "snapshot"' };

/** A fast-import stream of commits on main, each a list of [path, text]. */
export function commits(lists) {
  const data = (text) => `data ${text.length}\n${text}\n`;
  return lists.map((files, at) =>
    `commit refs/heads/main\ncommitter A <a@example.org> ${1e9 + at} +0000\n${
      data(`Commit ${at}`)
    }` +
    `${at ? "" : "from refs/heads/main^0\n"}${
      files.map(([path, text]) => `M 644 inline ${path}\n${data(text)}`).join("")
    }`
  ).join("");
}

async function latency() {
  await using box = await project(SNAPSHOT);
  await box.ok("up");
  const delays = [];
  for (let turn = 0; turn < 15; turn++) {
    // The container shares our clock. The first pause spreads the commits over the watcher's cycle.
    // The last keeps the command going, as an agent's does: its end would bring the commit too.
    const made = await box.inside(
      `sleep 0.0${turn % 10}; echo >f${turn}; git add .; git commit -qm f; date +%s%3N; sleep 1`,
    );
    delays.push(
      (await eventually(
        "it arrives",
        () => box.has(`f${turn}`) && Deno.statSync(box.path(`f${turn}`)),
      )).mtime - Number(made),
    );
  }
  report("a commit reaches your tree", `${median(delays)} ms`, median(delays) <= 300, "300 ms");
}

async function backlog() {
  await using box = await project(SNAPSHOT);
  const input = commits(
    Array.from({ length: 1000 }, (_, at) => [[`d${at % 20}/f${at % 300}`, `text ${at}\n`]]),
  );
  await box.host(
    "git clone -q . ../theirs; git clone -q . ../am; git -C ../theirs fast-import --quiet",
    { input },
  );
  await box.ok("up");
  // With no supervisor, the whole promotion falls into the time of `sync`.
  const { containers, account } = box.record();
  Deno.kill(box.supervisor(), "SIGKILL");
  await box.exec([
    "podman",
    "exec",
    "-i",
    `--user=${account.uid}`,
    containers.main,
    "git",
    "-C",
    "/workspace",
    "fast-import",
    "--quiet",
  ], { input });
  const ours = await timed(box, ["sandbox", "sync"]);
  const theirs = await timed(box, [
    "sh",
    "-c",
    "git -C ../theirs format-patch -1000 --stdout | git -C ../am -c user.name=A -c user.email=a@b am -q",
  ]);
  assert.equal(await box.host("git rev-list --count HEAD"), "1001");
  reportRatio("1,000 waiting commits", ours, "git format-patch | git am", theirs, 1);
}

export async function fillLargeTree(box) {
  const files = Array.from(
    { length: 50_000 },
    (_, at) => [`d${at % 50}/e${at % 1000}/f${at}.txt`, `line ${at}\n`.repeat(100)],
  );
  await box.host("git fast-import --quiet; git reset -q --hard", { input: commits([files]) });
}

async function largeTree() {
  await using box = await project(SNAPSHOT);
  await fillLargeTree(box);
  let turn = 0;
  const [archive, ours] = await medians(3, [
    () => timed(box, ["sh", "-c", `mkdir ../x${++turn}; git archive HEAD | tar xC ../x${turn}`]),
    () => timed(box, ["sandbox", "up", "--name", `n${turn}`]),
  ]);
  reportRatio("up, with a snapshot of 50,000 files", ours, "git archive | tar x", archive, 3);
}

export async function snapshot() {
  await latency();
  await backlog();
  await largeTree();
}
