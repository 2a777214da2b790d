import assert from "node:assert/strict";
import { dirname } from "node:path";
import { findInstallation } from "../../../src/provision/agent_clis/installation.ts";
import { scratchFolder } from "../../support.ts";

const SCRIPT = "#!/usr/bin/env node\n";
const BINARY = "a program";

/** Files are by path from the home. One whose text begins with "->" is a link. */
async function found(name, files) {
  using scratch = scratchFolder({ "project/file": "" });
  const home = scratch.path;
  for (const [path, text] of Object.entries(files)) {
    Deno.mkdirSync(dirname(`${home}/${path}`), { recursive: true });
    if (text.startsWith("->")) Deno.symlinkSync(`${home}/${text.slice(2)}`, `${home}/${path}`);
    else Deno.writeTextFileSync(`${home}/${path}`, text.replaceAll("~", home), { mode: 0o755 });
  }
  const host = { home, env: { PATH: `${home}/project:${home}/bin:${home}/shims` } };
  const { parts, command } = await findInstallation(
    { name },
    host,
    [`${home}/project`],
    () => false,
  );
  return [...parts.map(({ source }) => source.slice(home.length + 1)), command.join(" ")];
}

Deno.test("each way of installing gives the program and its interpreter, and no more", async () => {
  assert.deepEqual(
    await found("claude", { ".local/bin/claude": "->versions/2.1", "versions/2.1": BINARY }),
    ["versions/2.1", "claude"],
  );
  const packages = "store/node_modules/@openai";
  const hoisted = {
    "bin/node": BINARY,
    [`${packages}/codex/bin/codex.js`]: SCRIPT,
    [`${packages}/codex/package.json`]: '{"optionalDependencies":{"@openai/x64":"1","../..":"1"}}',
    [`${packages}/x64/codex`]: BINARY,
    [`${packages}/unrelated/file`]: "",
  };
  const expected = [
    `${packages}/codex`,
    `${packages}/x64`,
    "bin/node",
    "runtime/node node_modules/@openai/codex/bin/codex.js",
  ];
  const entries = [
    { "bin/codex": `->${packages}/codex/bin/codex.js` },
    { "bin/codex": `#!/bin/sh\nexec node "$basedir/../${packages}/codex/bin/codex.js" "$@"` },
    {
      "shims/codex": "->bin/mise",
      "bin/mise":
        `#!/bin/sh\n[ "$PWD $*" = "/ which codex" ] && echo ~/${packages}/codex/bin/codex.js`,
    },
  ];
  for (const entry of entries) {
    assert.deepEqual(await found("codex", { ...hoisted, ...entry }), expected);
  }
  assert.deepEqual(
    await found("codex", {
      "bin/codex": "->release/bin/codex",
      "release/bin/codex": BINARY,
      "release/codex-package.json": "{}",
    }),
    ["release", "package/bin/codex"],
  );
});

Deno.test("nothing that leads through the project is taken for an installation", async () => {
  const planted = { "project/claude": "->.ssh/key", ".ssh/key": "made-up" };
  await assert.rejects(found("claude", planted), /not installed/);
  await assert.rejects(
    found("claude", { ...planted, "bin/claude": "->project/claude" }),
    /not installed/,
  );
});
