import assert from "node:assert/strict";
import { project } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

testOn(["podman-rootless"], "what a command wrecks is shown, and put back", async () => {
  await using box = await project();
  box.write({ draft: "not committed\n" });
  await box.fails("run --snapshot --checkpoint true", 125, /works on a snapshot/);
  await box.ok("run true");
  await box.fails("diff", 1, /no checkpoint yet/);
  await box.ok(["run", "--checkpoint", "sh", "-c", "rm draft; printf '\\033[2Jx\\n' >README"]);
  await box.ok("shell", { input: "echo >new" });
  assert.deepEqual((await box.json("diff")).changes, [{ path: "new", status: "added" }]);
  await box.ok("down");

  await using screen = await terminal(box);
  await screen.type("sandbox diff --since 1; sandbox undo --to 1");
  await screen.sees(/\+\\x1b\[2Jx.*restore +draft.*Change 3 files\?/s);
  await screen.press("y");
  await screen.sees(/Put back 3 files/);
  assert.equal(await box.host("cat README draft; ls"), "hello\nnot committed\nREADME\ndraft");
  await box.ok("undo --yes");
  assert.equal(await box.host("ls"), "README\nnew");

  await box.host("rm -rf .git; git init -q");
  assert.match(await box.ok("clean"), /Removed the checkpoints of/);
});
