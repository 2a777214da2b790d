import assert from "node:assert/strict";
import { dirname } from "node:path";
import { projectKey } from "../../src/config/project/index.ts";
import { readOlderForms } from "../../src/migrate/view.ts";
import { configured } from "../config/fixture.ts";
import { writeFiles } from "../support.ts";

readOlderForms();

const ASKING = { "sandbox.toml": 'user = "root"\nworkspace.exclude = ["*.key"]' };

function shell({ root }, script) {
  const { success } = new Deno.Command("sh", { args: ["-ec", script], cwd: dirname(root) })
    .outputSync();
  assert.ok(success, script);
}

Deno.test("approvals stored by path go to the folder that was there, and only once", async () => {
  using it = configured(ASKING);
  const requests = await it.pending();
  const stored = { version: 1, project: it.root, requests, imageRequests: [], floors: {} };
  writeFiles(it.host.stateDir, {
    [`trust/${await projectKey(it.root)}.json`]: JSON.stringify(stored),
  });
  assert.deepEqual(await it.pending(), []);
  await it.approve();
  shell(it, "mv project moved; cp -a moved project");
  assert.deepEqual(await it.pending(), requests);
  assert.deepEqual(await it.pending({}, `${dirname(it.root)}/moved`), []);
});
