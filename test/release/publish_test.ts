import assert from "node:assert/strict";
import { TARGETS } from "../../scripts/lib/release_assets.ts";
import { writeFiles } from "../support.ts";
import { ROOT, standIn, TAG } from "./github.ts";

const NAMES = [...TARGETS.map((it) => `sandbox-${it}`), "install.sh", "SHA256SUMS"];
const changes = (github) => github.calls.splice(0).filter((call) => !call.startsWith("GET"));

async function says(running, code, pattern) {
  const result = await running;
  assert.match(result.stderr, pattern);
  assert.equal(result.code, code, result.stderr);
}

Deno.test("a release is published last, checks out with sha256sum, and never changes", async () => {
  await using github = standIn();
  await says(github.release(), 0, /Published/);
  assert.deepEqual(changes(github), [
    "POST /releases",
    ...NAMES.map((name) => `UPLOAD ${name}`),
    "PATCH /releases/1",
  ]);
  const check = `for name; do curl -fsSLO ${github.downloads}/$name; done; sha256sum -c SHA256SUMS`;
  const { stdout } = await github.run(["sh", "-ec", check, "sh", ...NAMES]);
  assert.equal(stdout, NAMES.slice(0, -1).map((name) => `${name}: OK\n`).join(""));

  await says(github.release(), 0, /Already published/);
  writeFiles(github.folder.path, { [`dist/${NAMES[1]}`]: "another build" });
  await says(github.release(), 1, new RegExp(`already published, and differs in ${NAMES[1]}`));
  assert.deepEqual(changes(github), []);
});

Deno.test("a failed or garbled upload leaves a draft, which the next run finishes", async () => {
  await using github = standIn();
  ["v0.0.1", "v0.0.2", "v0.0.3"].forEach((tag_name) => github.add({ tag_name }));
  const drafts = () => github.releases.filter((it) => it.tag_name === TAG).map((it) => it.draft);

  github.onUpload = (name, bytes) => name === NAMES[2] ? undefined : bytes;
  await says(github.release(), 1, /Bad Gateway\n.* is still a draft/);
  assert.deepEqual(drafts(), [true]);
  github.onUpload = (name, bytes) => name === NAMES[3] ? bytes.slice(1) : bytes;
  await says(github.release(), 1, new RegExp(`checksum is not ours for ${NAMES[3]}\n`));
  assert.deepEqual(drafts(), [true]);

  github.onUpload = (_, bytes) => bytes;
  changes(github);
  await says(github.release(), 0, /Published/);
  assert.deepEqual(drafts(), [false]);
  assert.deepEqual(changes(github).filter((it) => /^UPLOAD/.test(it)), [`UPLOAD ${NAMES[3]}`]);
  assert.deepEqual(github.releases.at(-1).files.map(({ name }) => name).sort(), NAMES.toSorted());
});

Deno.test("a wrong tag, a wrong setting or a missing target changes nothing", async () => {
  await using github = standIn();
  await says(github.release("v99.0.0"), 1, /the tag is v99.0.0, but deno.json has version/);
  await says(github.release(TAG, { GITHUB_REPOSITORY: "" }), 2, /GITHUB_REPOSITORY is not set/);
  await says(github.release(TAG, { GITHUB_REPOSITORY: "a/b'c" }), 2, /is malformed/);
  await says(github.release(TAG, { GITHUB_TOKEN: "another" }), 1, /Bad token/);
  github.tags = [];
  await says(github.release(), 1, /has no tag .*\nPush it first/);
  github.tags = [TAG];
  Deno.removeSync(`${github.folder.path}/dist/${NAMES[0]}`);
  Deno.truncateSync(`${github.folder.path}/dist/${NAMES[3]}`);
  await says(github.release(), 1, new RegExp(`no executable for ${TARGETS[0]}, ${TARGETS[3]}`));
  assert.deepEqual(changes(github), []);
});

Deno.test("the workflow builds the targets that a release needs", () => {
  const workflow = Deno.readTextFileSync(`${ROOT}/.github/workflows/release.yml`);
  assert.deepEqual([...workflow.matchAll(/\{ target: ([\w-]+)/g)].map((it) => it[1]), TARGETS);
});
