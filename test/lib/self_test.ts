import assert from "node:assert/strict";
import { run } from "../../lib/process.ts";
import { scratchFolder } from "../support.ts";

Deno.test("a program whose file an upgrade has replaced starts the new one", async () => {
  using folder = scratchFolder();
  const path = `${folder.path}/program`;
  Deno.copyFileSync(Deno.execPath(), path);
  const input = `import { selfCommand } from "${import.meta.resolve("../../lib/self.ts")}";
    Deno.writeTextFileSync("new", "");
    Deno.renameSync("new", "program");
    console.log(selfCommand()[0]);`;
  const { stdout } = await run([path, "run", "-A", "--no-config", "-"], {
    input,
    cwd: folder.path,
  });
  assert.equal(stdout.trim(), path);
});
