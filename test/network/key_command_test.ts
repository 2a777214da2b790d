import assert from "node:assert/strict";
import { describeError } from "../../lib/errors.ts";
import { lstat } from "../../lib/files.ts";
import { setVerbosity } from "../../lib/report.ts";
import { keyFromCommand } from "../../src/network/keys/key_command.ts";
import { scratchFolder, writeFiles } from "../support.ts";

setVerbosity("quiet");

function machine() {
  const folder = scratchFolder();
  const [home, project] = [folder.path, `${folder.path}/my project`];
  const planted = `#!/bin/sh\ntouch ${home}/ran; echo planted`;
  writeFiles(home, {
    "bin/vault": '#!/bin/sh\necho "$(pwd) $1 ${PYTHONPATH-unset} $OWN"',
    "bin/by-env": "#!/usr/bin/env linked\n",
    "my project/bin/vault": planted,
    "my project/bin/only-here": planted,
    "cache/sh": planted,
    "bin/by-interpreter": `#!${home}/cache/sh\n`,
  });
  Deno.symlinkSync(`${project}/bin/vault`, `${home}/bin/linked`);
  Deno.symlinkSync(`${project}/bin`, `${home}/shortcut`);
  Deno.symlinkSync(`${home}/bin`, `${project}/out`);
  const env = {
    PATH: `${project}/bin:${home}/shortcut:.:${home}/bin:/usr/bin:/bin`,
    PYTHONPATH: `/usr/lib:${project}`,
    OWN: "kept",
  };
  const run = (command, timeoutMs) =>
    keyFromCommand("KEY", command, { home, env }, [project, `${home}/cache`], timeoutMs)
      .catch(describeError);
  return { ...folder, home, project, run };
}

Deno.test("a key's command runs in /, with its words as they are, and nothing of the project's", async () => {
  using it = machine();
  assert.equal(await it.run(["vault", "$(id); op://a/b"]), "/ $(id); op://a/b unset kept");
  assert.equal(await it.run(["~/bin/vault", "x"]), "/ x unset kept");
});

Deno.test("nothing that an agent can write or swap is run", async () => {
  using it = machine();
  const script = `${it.project}/bin/vault`;
  for (
    const command of [
      [script],
      ["linked"],
      [`${it.project}/out/vault`],
      ["~/shortcut/vault"],
      ["by-interpreter"],
      ["by-env"],
      ["env", "linked"],
      ["sh", script],
      ["sh", script.slice(1)],
      ["sh", "-c", `true; '${script}'`],
      ["sh", "-c", "exec ~/cache/sh"],
      ["vault", `--config=${it.home}/shortcut/settings`],
    ]
  ) assert.match(await it.run(command), /was not run: an agent could change/, `${command}`);
  assert.match(await it.run(["only-here"]), /`only-here`, names no program/);
  assert.ok(!lstat(`${it.home}/ran`));
});

Deno.test("a failure names the command, and never what it printed", async () => {
  using it = machine();
  const rows = [
    ["echo $OWN; echo $OWN >&2; exit 3", /failed with status 3/],
    ["echo $OWN; echo $OWN", /other than one line/],
    ["true", /printed nothing/],
    ["exec yes $OWN", /more than 16 KiB/],
    ["echo $OWN; exec sleep 600", /gave no answer in 0.2 s/, 200],
  ];
  for (const [script, pattern, timeoutMs] of rows) {
    const message = await it.run(["sh", "-c", script], timeoutMs);
    assert.match(message, pattern);
    assert.ok(
      message.includes(`[secrets.KEY], \`sh -c ${script === "true" ? script : `'${script}'`}\``),
    );
    assert.doesNotMatch(message, /kept/);
  }
});
