/** Takes each protection out of a copy of the source in turn, and sees its own check fail. */

import assert from "node:assert/strict";
import { join } from "node:path";
import { PERMISSION_FLAGS } from "../../src/host/permissions.ts";
import { CHECK_IDS } from "../../src/selftest/suite.ts";
import { asRoot, LAB, project, replaced } from "../lab/mod.ts";
import { slowOn } from "../lab/setups.ts";
import { writeFiles } from "../support.ts";
import confinement from "./breaks/confinement.ts";
import lifecycle from "./breaks/lifecycle.ts";
import trust from "./breaks/trust.ts";
import workspace from "./breaks/workspace.ts";

const COPY = join(LAB, "source");
/** By check: the edits, each as file, text and replacement, what the check must then say, and flags. */
const BREAKS = { ...confinement, ...lifecycle, ...trust, ...workspace };

// A filtered copy's keeper sees only the folder that deno is in, so it runs the bundle from there.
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

Deno.test("every check has a break, and with none the copy passes", async () => {
  assert.deepEqual(Object.keys(BREAKS).sort(), [...CHECK_IDS].sort());
  for (const [file, text] of Object.values(BREAKS).flatMap(([edits]) => edits)) {
    assert.ok(Deno.readTextFileSync(join(COPY, file)).includes(text), `${file} has no ${text}`);
  }
  assert.deepEqual((await selftest()).checks.filter(({ status }) => status !== "pass"), []);
});

/** To save starts: breaks that are the same edit, or of which none touches what another's check looks at. */
const TOGETHER = [
  "ssh-keys environment capabilities seccomp own-config",
  "gpg-keys process-limit devices no-new-privileges unapproved-config",
  "git-credentials namespaces kernel-settings git-scripts changes-named",
  "other-projects init host-programs toolchain-secrets",
  "git-config git-hooks git-folder own-git",
  "host-closed lan-ipv4 lan-ipv6",
  "udp-closed prompt-refusal",
  "dns-leak broker",
  "filter agent-login",
  "forged-name traffic-log",
  "phantom-user no-tool-name left-out",
].map((it) => it.split(" "));
const ALONE = Object.keys(BREAKS).filter((id) => !TOGETHER.flat().includes(id)).map((id) => [id]);

for (const ids of [...TOGETHER, ...slowOn(...ALONE)]) {
  Deno.test(`without its protection, each of these fails: ${ids.join(", ")}`, async () => {
    using restore = new DisposableStack();
    for (const [file, text, replacement] of new Set(ids.flatMap((id) => BREAKS[id][0]))) {
      const source = Deno.readTextFileSync(join(COPY, file));
      assert.ok(source.includes(text), `${file} no longer has ${text}`);
      restore.use(replaced(join(COPY, file), source.replace(text, () => replacement)));
    }
    const { code, checks } = await selftest(...BREAKS[ids[0]][2] ?? [], "--only", ...ids);
    for (const id of ids) {
      const { detail, status, remedy } = checks.find((it) => it.id === id);
      assert.match(detail, BREAKS[id][1], id);
      assert.deepEqual([id, status, code, !!remedy], [id, "fail", 1, true]);
    }
  });
}
