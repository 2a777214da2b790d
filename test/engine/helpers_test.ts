import assert from "node:assert/strict";
import { helperSpec, volumeAt } from "../../src/engine/helpers.ts";

const FOLDER = { source: "/home/ada/project", target: "/project", readonly: false };
const VOLUME = volumeAt("ws-home", "/home");

const specOf = (helper, options = {}) =>
  helperSpec({ facts: { name: "docker" } }, helper, ["true"], {
    root: { image: "helper", binds: [] },
    ...options,
  });
const areReadOnly = (helper, ...mounts) =>
  specOf(helper, { mounts }).binds.map(({ readonly }) => readonly);

Deno.test("a helper is refused a mount that its row lacks", () => {
  for (
    const [helper, mount] of [
      ["imageProbe", FOLDER],
      ["imageProbe", VOLUME],
      ["copyServer", FOLDER],
      ["copyServer", { ...FOLDER, readonly: true }],
      ["firewall", VOLUME],
    ]
  ) {
    assert.throws(() => specOf(helper, { mounts: [mount] }), {
      message: `the ${helper} helper may not be given ${mount.source}`,
    });
  }
});

Deno.test("what a helper may only read is mounted read-only, whatever was asked for", () => {
  assert.deepEqual(areReadOnly("gitReader", VOLUME, FOLDER), [true, true]);
  assert.deepEqual(areReadOnly("git", VOLUME, FOLDER), [false, true]);
  assert.deepEqual(areReadOnly("git", { ...VOLUME, readonly: true }), [true]);
  const root = { image: "helper", binds: [FOLDER] };
  assert.deepEqual(specOf("imageProbe", { root }).binds, [{ ...FOLDER, readonly: true }]);
});

Deno.test("a helper has its row's capabilities only as root", () => {
  for (const user of [undefined, "0:0", { uid: 0, gid: 7 }]) {
    assert.deepEqual(specOf("fileReader", { user }).caps, ["DAC_OVERRIDE"]);
  }
  for (const user of ["1000:0", { uid: 1000, gid: 0 }]) {
    assert.deepEqual(specOf("fileReader", { user }).caps, []);
  }
});

Deno.test("a helper joins no network and sees no processes unless its row says so", () => {
  const joined = (helper, seesJoinedProcesses) => {
    const { network, pid } = specOf(helper, { joins: "abc", seesJoinedProcesses });
    return [network, pid];
  };
  assert.deepEqual(joined("git", true), ["none", undefined]);
  assert.deepEqual(joined("firewall", false), ["container:abc", undefined]);
  assert.deepEqual(joined("firewall", true), ["container:abc", "container:abc"]);
});
