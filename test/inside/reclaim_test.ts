import { list } from "../../lib/files.ts";
import { run, which } from "../../lib/process.ts";
import reclaim from "../../src/inside/reclaim.sh" with { type: "text" };
import { eventually, scratchFolder, writeFiles } from "../support.ts";
import assert from "node:assert/strict";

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
    await run(["/bin/sh", "-c", reclaim, "sh", "4242:4242", (second / 1000).toFixed(3), root], {
      env: { PATH },
    });
    assert.deepEqual(
      list(root).map((it) => [it, Deno.statSync(`${root}/${it}`).uid]),
      [["new\nline", 4242], ["old", 0], ["unpacked", 4242]],
    );
  }
});
