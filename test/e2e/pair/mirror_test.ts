import assert from "node:assert/strict";
import { project, UID } from "../../lab/mod.ts";

Deno.test("Alcatraz's workdir_exclude, as root, with .git hidden too", async () => {
  await using box = await project({
    ".alca.toml": 'image = "host"\nworkdir_exclude = [".git", "*.key"]',
    "a.key": "secret",
  });
  await box.ok("trust --yes");
  assert.equal(
    await box.ok(["run", "--network", "none", "sh", "-c", "ls -A; umask 077; id -u >made"]),
    ".alca.toml\nREADME",
  );
  assert.deepEqual([box.read("made"), Deno.statSync(box.path("made")).uid], ["0\n", UID]);
});
