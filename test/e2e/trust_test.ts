import assert from "node:assert/strict";
import { BUSYBOX, publishBusybox } from "../lab/images.ts";
import { project } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

testOn(
  ["docker-member"],
  "a clone cannot write in .git until the user allows it, nor a hook then",
  async () => {
    await using box = await project({
      "sandbox.toml": 'workspace.source = ".git"\ncommands.up = "touch made hooks/post-checkout"',
    });
    await box.fails("up", 1, /not approved.*use \S+\/\.git as the workspace/s);
    assert.deepEqual([box.has(".git/made"), await box.containers()], [false, []]);
    await box.ok("trust --yes");
    await box.fails("up", 0, /moved aside \.git\/hooks\/post-checkout/);
    assert.deepEqual([box.has(".git/made"), box.has(".git/hooks/post-checkout")], [true, false]);
  },
);

testOn(["docker-member"], "nor have root run its script, by name or through a link", async () => {
  for (const target of ["/usr/bin/sleep", "/workspace/link"]) {
    await using box = await project({
      "sandbox.toml": `mounts = ["./s:${target}:ro"]\nnetwork.mode = "none"`,
    });
    box.write({ s: `#!/bin/sh\nid -u >${box.root}/ran-as\nexec tail -f /dev/null\n` });
    await box.host("chmod +x s; ln -s /usr/bin/sleep link");
    await box.fails("run true", 125, /not approved.*put \S+\/s at \/usr\/bin\/sleep/s);
    assert.deepEqual([box.has("ran-as"), await box.containers()], [false, []]);
    await box.ok("trust --yes");
    assert.equal(await box.inside("cat ran-as"), "0");
  }
});

testOn(["podman-rootless"], "what needs no approval keeps every guard", async () => {
  await using box = await project({
    "sandbox.toml": `workspace.path = "/app"
      mounts = [".:/again", ".githooks:/hooks", "cache:/app/node_modules"]`,
    ".githooks/pre-commit": "",
  });
  await box.host("git config core.hooksPath .githooks");
  const paths = ["/again/sandbox.toml", "/hooks/a"];
  const attempts = [...paths, "/app/.githooks/a", "node_modules/a"].map((it) => `: >>${it}`);
  assert.deepEqual(await box.succeeding(attempts), attempts.slice(1));
  assert.deepEqual([box.has(".githooks/a"), box.has("cache/a")], [false, true]);
  await box.inside("touch /again/.git/hooks/a");
  assert.ok(!box.has(".git/hooks/a"));

  box.write({ "sandbox.toml": 'mounts = ["README:/workspace/sandbox.toml"]' });
  await box.fails("run true", 125, /not approved.*sandbox\.toml without the guard/s);
  assert.match(`${(await box.json("status")).config.unapproved}`, /without the guard/);
  assert.match(`${(await box.json("up --dry-run")).unapproved}`, /without the guard/);
  await box.ok("trust --yes");
  await box.ok("up --rebuild");
});

testOn(
  ["podman-rootless"],
  "an image needs approval, by the command that the refusal names",
  async () => {
    await publishBusybox();
    await using box = await project({ "sandbox.toml": `image = "${BUSYBOX}"\nuser = "host"` });
    await box.exec(["podman", "rmi", "--force", BUSYBOX]);
    await box.fails("up", 1, /not approved.*the image/s);
    const { stderr } = await box.fails("up --snapshot", 1, /not approved.*phantom/s);
    assert.match(await box.ok(/`sandbox (trust [^`]*--yes)`/.exec(stderr)[1]), /the image/);
    await box.ok("up");
  },
);

testOn(
  ["docker-root"],
  "an early alcatrazer.toml stops the start, and its remedy gives a snapshot",
  async () => {
    await using box = await project({ "alcatrazer.toml": '[promotion]\nname = "A"' });
    await box.fails("up", 2, /alcatrazer.toml: .*`sandbox init --snapshot`/);
    await box.ok("init --yes");
    await box.inside("test ! -e alcatrazer.toml; echo a >new");
    assert.equal(box.has("new"), false);
  },
);

testOn(
  ["docker-root"],
  "a stranger's image is not fetched unasked, but the user's own is used",
  async () => {
    await publishBusybox();
    await using box = await project({ "sandbox.toml": `image = "${BUSYBOX}"` });
    await box.exec(["docker", "rmi", "--force", BUSYBOX]);
    await box.fails("run true", 125, /not approved.*use the image registry.test/s);
    await box.fails("build", 1, /not approved/);
    await box.engine("pull", BUSYBOX);
    await box.ok("run true");
  },
);
