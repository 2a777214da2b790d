import assert from "node:assert/strict";
import { installationOf, usedClusters } from "../../src/engine/cluster/state.ts";
import { scratchFolder } from "../support.ts";

Deno.test("wrongly typed notes of a cluster are not used", async () => {
  using folder = scratchFolder({
    "clusters/installation.json": '{"version": 1, "id": 7}',
    "clusters/used/a.json": '{"version": 1, "facts": {"name": "kubernetes", "endpoint": 7}}',
  });
  const host = { stateDir: folder.path };
  await assert.rejects(installationOf(host), /is damaged/);
  assert.deepEqual(usedClusters(host), []);
});
