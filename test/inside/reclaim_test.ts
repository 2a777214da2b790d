import assert from "node:assert/strict";
import { list } from "../../lib/files.ts";
import { run, which } from "../../lib/process.ts";
import { reclaimArgv } from "../../src/inside/reclaim.ts";
import { eventually, scratchFolder, writeFiles } from "../support.ts";

Deno.test("only what root has made since the sandbox was created is given to the user", async () => {
  using folder = scratchFolder({ "gnu/old": "", "busybox/old": "", "bin/.keep": "" });
  for (const name of ["find", "stat", "xargs", "chown", "sh"]) {
    Deno.symlinkSync(which("busybox"), `${folder.path}/bin/${name}`);
  }
  const second = Math.ceil(Date.now() / 1000) * 1000;
  await eventually("the next second has begun", () => Date.now() > second + 50);
  for (const [name, PATH] of [["gnu", "/usr/bin:/bin"], ["busybox", `${folder.path}/bin`]]) {
    const root = `${folder.path}/${name}`;
    writeFiles(root, { "new\nline": "", unpacked: "" });
    Deno.utimeSync(`${root}/unpacked`, 0, 0);
    await run(reclaimArgv("4242:4242", new Date(second).toISOString(), [root]), { env: { PATH } });
    assert.deepEqual(
      list(root).map((it) => [it, Deno.statSync(`${root}/${it}`).uid]),
      [["new\nline", 4242], ["old", 0], ["unpacked", 4242]],
    );
  }
});
