import assert from "node:assert/strict";
import { mayProtectMore } from "../../src/lifecycle/plan/as_it_is.ts";
import { changesOf, shapeOf } from "../../src/lifecycle/plan/drift.ts";
import { USER_FILE } from "../config/fixture.ts";
import { untidyProject } from "../config/untidy.ts";

/** Going from the first to the second protects no more. Going back may. */
const PAIRS = [
  ['mounts = ["../keys:/keys:ro"]', 'mounts = ["../keys:/keys"]'],
  ["", 'mounts = ["../keys:/keys"]'],
  ['network.mode = "filter"', 'network.mode = "audit"'],
  ['resources.memory = "1g"', 'resources.memory = "2g"'],
  ["resources.cpus = 1", ""],
  ["", 'user = "root"'],
  ["", 'caps = ["SYS_PTRACE"]'],
  ['toolchains = ["go"]', 'toolchains = ["nvm", "go"]'],
  ["toolchains = false", ""],
  ['envs.A = "text"', 'envs.A = "${TOKEN}"'],
];

const ALWAYS = [
  'workspace.exclude = ["*.key"]',
  'workspace.mode = "snapshot"',
  'mounts = ["cache:/workspace/private"]',
];

Deno.test("a sandbox is entered as it is only after a change that protects no more", async () => {
  using it = await untidyProject();
  const configOf = (text) => (it.write({ [USER_FILE]: text }), it.config());
  const protects = async (before, now) => {
    const [old, config] = [await configOf(before), await configOf(now)];
    const record = {
      shape: await shapeOf(old),
      engine: { name: "podman" },
      workspace: old.workspace,
      toolchains: [],
    };
    const changes = await changesOf(record, config);
    assert.ok(changes.length, now);
    return changes.some((change) => mayProtectMore(change, config));
  };
  for (const [tight, loose] of PAIRS) {
    assert.deepEqual(
      [await protects(tight, loose), await protects(loose, tight)],
      [false, true],
      loose,
    );
  }
  for (const line of ALWAYS) assert.ok(await protects("", line), line);
  assert.ok(mayProtectMore({ key: "a key of a later release" }, await configOf("")));
});
