import assert from "node:assert/strict";
import { list } from "../../lib/files.ts";
import { readImageFacts, writeImageFacts } from "../../src/config/read/image_facts.ts";
import { configured } from "./fixture.ts";

async function withStoredFloor(it, change) {
  await it.approve();
  const folder = `${it.host.stateDir}/trust`;
  const path = `${folder}/${list(folder)[0]}`;
  const stored = JSON.parse(Deno.readTextFileSync(path));
  change(stored.floors["container="]);
  Deno.writeTextFileSync(path, JSON.stringify(stored));
}

Deno.test("a wrongly typed protection is damage, and not a protection that was off", async () => {
  using it = configured({ "sandbox.toml": 'network.mode = "none"' });
  await withStoredFloor(it, (floor) => floor.network = 3);
  await assert.rejects(it.pending(), /is damaged/);
});

Deno.test("the protections that the first release stored still hold", async () => {
  using it = configured({ "sandbox.toml": 'network.mode = "none"' });
  await withStoredFloor(it, (floor) => delete floor.gvisor);
  it.write({ "sandbox.toml": "" });
  assert.deepEqual(await it.pending(), ["weaken the network mode from none to default"]);
});

Deno.test("wrongly typed facts of an image count as unknown", () => {
  using it = configured({});
  const facts = { of: "debian", labels: {}, env: {}, user: "", passwd: "", group: "" };
  writeImageFacts(it.host, "key", facts);
  assert.deepEqual(readImageFacts(it.host, "key"), facts);
  writeImageFacts(it.host, "key", { ...facts, passwd: [] });
  assert.equal(readImageFacts(it.host, "key"), undefined);
});
