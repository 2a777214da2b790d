/** The shell scripts that run inside, on files of their own. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { attempt, run } from "../../../lib/process.ts";
import LAUNCH from "../../../src/mcp/launch.sh" with { type: "text" };
import { hostsArgs, hostsLines } from "../../../src/provision/services/names.ts";
import setNames from "../../../src/inside/set_names.sh" with { type: "text" };
import { forAll, scratchFolder } from "../../support.ts";

Deno.test("the names replace only their own lines of /etc/hosts", async () => {
  using folder = scratchFolder();
  const file = `${folder.path}/hosts`;
  const line = fc.string({ unit: fc.constantFrom(..."a1. \t#\\'\"$%*"), minLength: 1 });
  const names = fc.subarray(["db", "cache", "a_b-1"]).map((it) => it.join(" "));
  const property = fc.asyncProperty(fc.array(line), names, names, async (lines, first, then) => {
    Deno.writeTextFileSync(file, lines.join("\n"));
    for (const it of [first, then]) {
      await run(["/bin/sh", "-c", setNames, "sh", ...hostsArgs(it, file)]);
    }
    const before = lines.map((it) => `${it}\n`).join("");
    assert.equal(Deno.readTextFileSync(file), before + hostsLines(then));
  });
  await forAll(property, 30);
});

Deno.test("an image's own words lead into its copy, and the config's do not", async () => {
  using folder = scratchFolder({ "app/main.js": "", "etc/a b": "", "bin/script": "#!/bin/sh\n" });
  const root = folder.path;
  Deno.copyFileSync("/bin/echo", `${root}/bin/real`);
  Deno.symlinkSync("/bin/real", `${root}/bin/echo`);
  const launch = (own, ...words) =>
    attempt(["/bin/sh", "-c", LAUNCH, "sh", root, "/none:/bin", "/app", `${own}`, ...words]);
  const { stdout } = await launch(
    6,
    "echo",
    "main.js",
    "/etc/a b",
    "/etc",
    "/no",
    "-x",
    "/etc/a b",
  );
  assert.equal(stdout, `${root}/app/main.js ${root}/etc/a b /etc /no -x /etc/a b\n`);
  assert.match((await launch(1, "cat")).stderr, /its image has no cat/);
  assert.match((await launch(1, "script")).stderr, /script is a script/);
});
