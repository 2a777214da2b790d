/** Each stored file cut in half or overwritten with garbage, while work waits in the sandbox. */

import assert from "node:assert/strict";
import { basename, join } from "node:path";
import { glob } from "../../lib/glob.ts";
import { eventually, INTERNET } from "../lab/mod.ts";
import { expectAdvice, follow } from "./advice.ts";
import { expectClosed, subject } from "./subject.ts";

const HARMS = {
  truncated: (bytes) => bytes.subarray(0, bytes.length / 2),
  garbage: () => Uint8Array.from({ length: 300 }, (_, index) => index * 37 + 200),
};

/** From the sandbox's state folder. */
const FILES = [
  ["snapshot", "../../trust/*.json", "truncated"],
  ["snapshot", "record.json", "truncated"],
  ["excludes", "record.json", "garbage"],
  ["snapshot", "promotion.json", "truncated"],
  ["snapshot", "quarantine.git/HEAD", "garbage"],
  ["snapshot", "quarantine.git/refs/kept/*", "truncated"],
  ["snapshot", "quarantine.git/objects/pack/*.pack", "truncated"],
  ["snapshot", "*.log", "garbage"],
  ["excludes", "ws-*.jsonl", "truncated"],
  ["excludes", "ws-*.jsonl", "garbage"],
  ["excludes", "git/*/agreed.json", "truncated"],
  ["excludes", "network.jsonl", "garbage"],
  ["snapshot", "supervisor.pid", "truncated"],
];

/** Where the sandbox had to go, all of the work must be in the archive that was saved. */
async function assertSaved(it) {
  const { box, rounds } = it;
  const saved = await box.host(
    `mkdir ../work
    if [ -f work.tar ]; then tar -xf work.tar -C ../work --strip-components=1
    else tar -xof $(ls | grep -Ex 'ws-[0-9a-f]+-[0-9a-f]+(-0)?[.]tar') -C ../work; fi
    for own in ws-*-git-0.tar; do
      [ -f $own ] || continue
      mkdir -p ../work/.git; tar -xof $own -C ../work/.git; echo $PWD/.git/objects >../work/.git/objects/info/alternates
    done
    cd ../work; cat README loose-*`,
  );
  assert.deepEqual(saved.split("\n"), ["hello", ...rounds, ...rounds]);
  const history = await box.host("git -C ../work log --format=%s");
  assert.deepEqual(history.match(/^work-.*/gm).reverse(), rounds);
  for (const archive of glob(box.root, "ws-*.tar")) {
    await box.engine("volume", "rm", basename(archive, ".tar"));
  }
  await it.expectGone();
}

async function trial(workspace, pattern, harm) {
  await using it = await subject(workspace);
  const { box } = it;
  await box.ok("up");
  await it.work(`curl -s ${INTERNET.v4}`);
  await box.ok("sync");
  // These two are read by a supervisor that lives.
  const isWatched = it.isSnapshot && ["supervisor.pid", "record.json"].includes(pattern);
  await (isWatched ? it.work() : it.workUnseen());
  const paths = glob("/", join(box.record().folder, pattern));
  assert.ok(paths.length, `there is no ${pattern}`);
  for (const path of paths) Deno.writeFileSync(path, harm(Deno.readFileSync(path)));
  if (isWatched && pattern === "record.json") {
    await eventually("the sandbox stops", async () => !await box.engine("ps", "--quiet"), 30);
  }

  const followed = [];
  const how = () => followed.length ? `by way of ${followed.join("; ")}` : "by itself";
  for (const command of ["run true", "sync", "stop"]) {
    const result = await box.sandbox(command);
    expectAdvice(command, result, /is damaged|could not be brought in step/);
    await expectClosed();
    if (result.code) followed.push(...await follow(box, result.stderr));
    if (followed.some((it) => it.startsWith("sandbox down"))) {
      return await assertSaved(it).then(how);
    }
  }
  return await it.finish().then(how);
}

export function* damage() {
  for (const [workspace, pattern, how] of FILES) {
    yield [`${workspace}, ${pattern}, ${how}`, () => trial(workspace, pattern, HARMS[how])];
  }
}
