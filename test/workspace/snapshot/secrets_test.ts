import assert from "node:assert/strict";
import { offer } from "../../../src/workspace/snapshot/seed.ts";
import { Snapshot } from "../../../src/workspace/snapshot/snapshot.ts";
import { pair } from "./fixture.ts";

Deno.test("a committed credential stays out of a snapshot, and what tests need goes in", async () => {
  using it = await pair(`put .env.production API_TOKEN=real1; put deploy/tls.pem 'PRIVATE KEY real2'
    put .env.staging PORT=1; put .env.test API_TOKEN=1; put test/tls.pem 'PRIVATE KEY'
    put chart/secret.yaml 'password: {{ .Values.password }}'`);
  const given = [".env.staging", ".env.test", "chart/secret.yaml", "test/tls.pem"];
  const filesOf = (branch) => it.agent(`git ls-tree -r --name-only ${branch}`).split("\n");
  const leaked = () => it.agent("git cat-file --batch-all-objects --batch").match(/real\d/g);
  assert.deepEqual([filesOf("main"), leaked()], [given, null]);

  it.user("put .env.staging PASSWORD=real3; put .npmrc _authToken=real4; put plain 1");
  await it.offer();
  it.agent("git merge -q upstream; put own 1");
  await it.synced();
  assert.deepEqual([it.agent("cat .env.staging plain"), leaked()], ["PORT=1\n1", null]);
  assert.equal(it.user("cat .env.* .npmrc deploy/*").match(/real\d/g).length, 4);

  it.agent("put .env.production API_TOKEN=real1");
  await it.stopped("paused", /left out/);
  it.agent("git reset -q --hard HEAD~");
  await offer(new Snapshot({ ...it.snapshot.settings, reveal: ["*.pem"] }), it.inner);
  assert.equal(it.agent("git show upstream:deploy/tls.pem"), "PRIVATE KEY real2");
});
