/** What the released executables really leave is in test/e2e/upgrade_test.ts. This is about bad records. */

import assert from "node:assert/strict";
import { DamagedFile } from "../../lib/stored.ts";
import { loadWhole } from "../../src/lifecycle/features.ts";
import { readOlderForms } from "../../src/migrate/view.ts";
import { agentFolders } from "../../src/network/keys/key_command.ts";
import { Slot } from "../../src/sandbox/sandbox.ts";
import { isUp } from "../../src/sandbox/supervisor_client.ts";
import { configured } from "../config/fixture.ts";
import { writeFiles } from "../support.ts";

readOlderForms();

const FIRST = {
  version: 1,
  project: "/p",
  configFiles: [],
  createdAt: "2026-01-01T00:00:00.000Z",
  flags: {},
  shape: { image: "host", user: "host", "workspace.mode": "live" },
  engine: {
    name: "docker",
    version: "20",
    globalArgs: [],
    rootless: false,
    remote: false,
    selinux: false,
    limits: { memory: true, cpus: true, pids: true },
    storageDriver: "overlay2",
  },
  account: { uid: 1, gid: 1, name: "a", home: "/home/a" },
  image: { reference: "image" },
  containers: { main: "main" },
  workspace: { source: "/p", target: "/workspace", readonly: false, exclude: [], mode: "live" },
  promotion: {},
  askedBinds: [{ source: "/shared", target: "/shared", readonly: false }],
  binds: [],
  fixedEnv: [],
  stage: "set-up",
  running: { main: { id: "a", pid: Deno.pid }, access: { isLocal: true }, basis: "{}" },
};

function slotWith({ host }, changes = {}) {
  const slot = new Slot(host, "0123456789ab");
  writeFiles(slot.folder, { "record.json": JSON.stringify({ ...FIRST, ...changes }) });
  return slot;
}

Deno.test("an old record can be looked at, and neither changed nor locked", async () => {
  using it = configured({});
  const slot = slotWith(it);
  const sandbox = loadWhole(slot);
  assert.equal(sandbox.record.anchor, "/p");
  assert.ok(!isUp(sandbox), "nobody may replace its supervisor");
  assert.throws(() => sandbox.update(), /earlier release/);
  for (const _ of [1, 2]) await assert.rejects(slot.lock(), /earlier release/);
  assert.deepEqual(JSON.parse(Deno.readTextFileSync(slot.path("record.json"))), FIRST);
});

Deno.test("no key's command may come from a folder that an old sandbox can write", () => {
  using it = configured({});
  slotWith(it);
  const config = { project: "/q", workspace: { source: "/q" }, mounts: [] };
  assert.ok(agentFolders(config, it.host).includes("/shared"));
});

Deno.test("an old record with a wrongly typed field is damaged, and a newer one is refused", () => {
  using it = configured({});
  const faults = [{ project: 7 }, { binds: {} }, { toolVolumes: "a" }, { liveRules: [7] }, {
    mirrors: 7,
  }, { version: 0 }];
  for (const changes of faults) assert.throws(() => loadWhole(slotWith(it, changes)), DamagedFile);
  assert.throws(() => slotWith(it, { version: 3 }).load(), /newer sandbox/);
});
