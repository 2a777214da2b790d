import assert from "node:assert/strict";
import { loadConfig } from "../../src/cli/config/load.ts";
import { Slot } from "../../src/sandbox/sandbox.ts";
import { configured } from "../config/fixture.ts";

Deno.test("a remembered flag that is weaker than the config is warned of once", async () => {
  using it = configured({ "sandbox.toml": 'network.mode = "filter"' });
  const { host, project } = await it.sources();
  const slot = new Slot(host, "id");
  const said = async (options, remembered) => {
    let text = "";
    Deno.stderr.writeSync = (bytes) => (text += new TextDecoder().decode(bytes), bytes.length);
    try {
      await loadConfig({ options, host, project, slot }, {
        record: { flags: remembered },
        read() {},
      });
    } finally {
      delete Deno.stderr.writeSync;
    }
    return text;
  };
  assert.equal(await said({}, { network: "none" }), "");
  assert.equal(await said({ network: "default" }, { network: "default" }), "");
  assert.match(await said({}, { network: "default" }), /remembers --network default.*sandbox down/);
  assert.equal(await said({}, { network: "default" }), "");
  assert.equal(await said({}, { snapshot: false }), "");
  it.write({ "sandbox.toml": 'workspace.mode = "snapshot"' });
  assert.equal(await said({ live: true }, { snapshot: false }), "");
  assert.match(await said({ dryRun: true }, { snapshot: false }), /remembers --live/);
  assert.match(await said({}, { snapshot: false }), /remembers --live, which is weaker/);
  Deno.writeTextFileSync(slot.path("told.json"), "{");
  assert.match(await said({}, { snapshot: false }), /remembers --live/);
});
