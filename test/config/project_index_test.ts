import assert from "node:assert/strict";
import { dirname } from "node:path";
import { list } from "../../lib/files.ts";
import { identify, relocated, remember } from "../../src/config/project/index.ts";
import { writeFiles } from "../support.ts";
import { configured } from "./fixture.ts";

const ASKING = { "sandbox.toml": 'user = "root"\nworkspace.exclude = ["*.key"]' };

function shell({ root }, script) {
  const { success } = new Deno.Command("sh", { args: ["-ec", script], cwd: dirname(root) })
    .outputSync();
  assert.ok(success, script);
}

/** What happens to an approved project, where it is then looked for, and whether that is still it. */
const CASES = [
  ["mv project 'new name'", "new name", true],
  ["mkdir deep; mv project deep; ln -s deep/project project", "project", true],
  ["mv project/.git elsewhere; echo gitdir: ../elsewhere >project/.git", "project", true],
  ["rm -r project/.git", "project", true],
  ["mv project old; cp -a old project", "old", true],
  ["mv project old; cp -a old project", "project", false],
  ["cp -a project copy", "copy", false],
  // These free inode numbers, which most filesystems hand out again at once.
  ["tar -cf saved project; rm -r project; sleep 0.02; tar -xf saved", "project", false],
  ["rm -r project/.git; sleep 0.02; mkdir project/.git", "project", false],
];

Deno.test("approvals go with the project, and not with its path", async (t) => {
  for (const [script, place, isSame] of CASES) {
    await t.step(`${script}: ${place}`, async () => {
      using it = configured(ASKING);
      await it.approve();
      shell(it, script);
      const pending = await it.pending({}, `${dirname(it.root)}/${place}`);
      assert.equal(pending.length, isSame ? 0 : 1, `${pending}`);
    });
  }
});

Deno.test("what a config protected is remembered after a move, and after a new .git", async () => {
  using it = configured({ "sandbox.toml": 'network.mode = "none"' });
  shell(it, "rm -r project/.git");
  await it.approve();
  shell(it, "mv project moved; mkdir moved/.git; : >moved/sandbox.toml");
  assert.equal((await it.pending({}, `${dirname(it.root)}/moved`)).length, 1);
});

Deno.test("looking writes nothing, a newer index is refused, and a damaged one is made anew", async () => {
  using it = configured(ASKING);
  await it.pending();
  assert.deepEqual(list(it.host.stateDir), []);
  await it.approve();
  const { mark, key } = await identify(it.host, it.root);
  const entry = `projects/${mark.folder}/${key}.json`;
  writeFiles(it.host.stateDir, { [entry]: '{"version": 2}' });
  await assert.rejects(it.pending(), /newer sandbox/);
  for (
    const text of ["{", JSON.stringify({ version: 1, anchor: 7, root: it.root, isSettled: true })]
  ) {
    writeFiles(it.host.stateDir, { [entry]: text });
    assert.deepEqual(await it.pending(), []);
  }
});

Deno.test("two first commands at once agree on which project it is", async () => {
  using it = configured(ASKING);
  const first = await identify(it.host, it.root);
  const second = identify(it.host, it.root);
  remember(it.host, first);
  assert.equal((await second).anchor, first.anchor);
});

Deno.test("only whole paths are moved", () => {
  const before = [
    "/a/p",
    "/a/p/x",
    "read /a/p (at /w)",
    "/a/p, less x",
    "/a/p2",
    "/b/a/p",
    "/a/p old",
  ];
  assert.deepEqual(relocated(before, "/a/p", "/$&"), [
    "/$&",
    "/$&/x",
    "read /$& (at /w)",
    "/$&, less x",
    ...before.slice(4),
  ]);
});
