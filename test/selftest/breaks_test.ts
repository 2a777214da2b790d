/** Takes each protection out of a copy of the source in turn, and sees its own check fail. */

import assert from "node:assert/strict";
import { join } from "node:path";
import { PERMISSION_FLAGS } from "../../src/host/permissions.ts";
import { importDockerBase } from "../lab/docker.ts";
import { asRoot, LAB, project, replaced } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";
import { edited, readSource } from "./breaks/edit.ts";
import { ALONE, BREAKS, editsOf, TOGETHER } from "./breaks/mod.ts";

const COPY = join(LAB, "source");

// A copy server sees only the folder that deno is in, so it runs the bundle from there.
await asRoot(
  'mkdir "$1"; cd "$2"; cp -r main.ts deno.json deno.lock src lib dist/bundle "$3" "$1"',
  COPY,
  join(import.meta.dirname, "../.."),
  Deno.execPath(),
);
const RUN = `${COPY}/deno run ${PERMISSION_FLAGS.join(" ")}`;
writeFiles(COPY, {
  launcher:
    `[ "$1" != __copy ] || DENO_DIR=/tmp/deno exec ${RUN} --no-config ${COPY}/bundle/main.js "$@"
    export SANDBOX_LAUNCHER=$0 DENO_DIR='${Deno.env.get("DENO_DIR")}'
    exec ${RUN} --cached-only ${COPY}/main.ts "$@"`,
});

async function selftest(...args) {
  await using box = await project({}, { git: false });
  const { code, stdout, stderr } = await box.exec([
    "sh",
    `${COPY}/launcher`,
    "selftest",
    "--json",
    ...args,
  ]);
  assert.ok(stdout, stderr);
  return { code, checks: JSON.parse(stdout).checks };
}

Deno.test("with no break, the copy passes", async () => {
  assert.deepEqual((await selftest()).checks.filter(({ status }) => status !== "pass"), []);
});

const SOURCE = readSource();

for (const ids of [...TOGETHER, ...ALONE]) {
  const setups = ALONE.includes(ids) ? slowOn("docker-root") : ["docker-root"];
  testOn(setups, `without its protection, each of these fails: ${ids.join(", ")}`, async () => {
    if (ids[0].startsWith("docker-")) {
      await using box = await project({}, { git: false });
      await importDockerBase(box);
      await box.ok("up --docker");
    }
    using restore = new DisposableStack();
    for (const [path, text] of edited(SOURCE, editsOf(ids))) {
      restore.use(replaced(join(COPY, path), text));
    }
    const { code, checks } = await selftest(...BREAKS[ids[0]][2] ?? [], "--only", ...ids);
    for (const id of ids) {
      const { detail, status, remedy } = checks.find((it) => it.id === id);
      assert.match(detail, BREAKS[id][1], `${id}: ${detail}`);
      assert.deepEqual([id, status, code, !!remedy], [id, "fail", 1, true]);
    }
  });
}
