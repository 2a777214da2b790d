import assert from "node:assert/strict";
import { asRoot, eventually, project, trusted, UID } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

testOn(["docker-member"], "excluded files stay out while the rest is live", async (t) => {
  await using box = await trusted({
    "sandbox.toml": `network.mode = "none"
      workspace.exclude = [".env*", "!.env.example", "node_modules/"]
      mounts = [{ source = "../docs", target = "/docs", readonly = true, exclude = ["private"] }]`,
    ".env": "secret",
    // Large enough for the first copy to go through tar. That of ../docs does not.
    ".env.example": "x".repeat(2_000_000),
    "../docs/public": "",
    "../docs/private": "secret",
  });
  const volumes = () => box.record().mirrors.map(({ volume }) => volume);

  await t.step("edits cross with no sleep, and hidden files never", async () => {
    assert.match((await box.sandbox("up")).stderr, /\.env: excluded, but tracked/);
    await box.host(
      "echo secret >.env.tmp; mv .env.tmp .env; echo secret >.env.later; echo new >README; echo >../docs/more",
    );
    const script =
      `ls -A . /docs | tr '\\n' ' '; cat README; touch /docs/x 2>/dev/null || echo read-only
      echo own >.env; mkdir node_modules made; echo own >node_modules/m; echo back >made/file; echo evil >sandbox.toml`;
    assert.equal(
      await box.inside(script),
      ".: .env.example .git README sandbox.toml  /docs: more public new\nread-only",
    );
    assert.deepEqual([box.read("made/file"), box.read(".env"), box.has("node_modules")], [
      "back\n",
      "secret\n",
      false,
    ]);
    assert.match(box.read("sandbox.toml"), /^network/);
    const { conflicts, apart } = await box.json("conflicts");
    assert.deepEqual(
      [conflicts, apart].map((all) => all.map(({ path }) => path)),
      [[box.path(".env"), box.path("sandbox.toml")], [box.path("node_modules")]],
    );
    await box.ok("conflicts resolve --keep host");
    assert.match(await box.inside("cat sandbox.toml"), /^network/);
    assert.equal(Deno.statSync(box.path("made/file")).uid, UID);
    await box.directly("echo alone >unasked");
    await eventually("it crosses with no command", () => box.has("unasked"));
  });
  await t.step("git works, and takes no hidden file for deleted", async () => {
    await box.inside("git add -A; git commit -qm made; touch .git/hooks/x");
    assert.equal(
      await box.host("git log -1 --format=%s; git diff --diff-filter=D HEAD~ HEAD -- .env"),
      "made",
    );
    assert.ok(!box.has(".git/hooks/x"));
  });
  await t.step(
    "edits made while the supervisor is down are caught up, and a conflict keeps both",
    async () => {
      Deno.kill(box.supervisor(), "SIGKILL");
      box.write({ README: "host" });
      await box.directly("printf sandbox >README; rm unasked; ln -s /etc/passwd out");
      const { stdout, stderr } = await box.sandbox("run cat README");
      assert.deepEqual([stdout, box.read("README"), box.has("unasked"), box.has("out")], [
        "sandbox",
        "host",
        false,
        false,
      ]);
      assert.match(
        stderr,
        /2 files did not cross: README \(changed on both sides\), out \(a link out/,
      );
      await box.fails("down", 1, /would lose:\n {2}- its version of .*README/);
      await box.inside("rm out");
      await box.ok("stop");
      assert.deepEqual((await box.json("status")).conflicts, [{
        path: box.path("README"),
        host: "file",
        sandbox: "file",
        reason: "changed on both sides",
        onlyInside: true,
      }]);
      await box.ok("conflicts resolve --keep sandbox README");
      assert.equal(box.read("README"), "sandbox");
      assert.equal(await box.inside("cat node_modules/m"), "own");
    },
  );
  await t.step("a copy that has vanished deletes nothing, and down flushes", async () => {
    await box.ok("stop");
    await asRoot(
      'find "$1" -mindepth 1 -delete',
      await box.engine("volume", "inspect", "--format={{.Mountpoint}}", volumes()[0]),
    );
    assert.equal(await box.inside("cat made/file"), "back");
    Deno.kill(box.supervisor(), "SIGKILL");
    await box.directly("echo >last");
    const [volume] = volumes();
    await box.ok("down");
    assert.ok(box.has("last") && !(await box.engine("volume", "ls", "--quiet")).includes(volume));
  });
});

testOn(
  ["podman-rootless"],
  "Alcatraz's workdir_exclude, as root, with .git hidden too",
  async () => {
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

    // What keeps the agent's side in step is at its strongest here, as root.
    const { mirrors: [{ volume }], containers } = box.record();
    const users = await box.engine("ps", `--filter=volume=${volume}`, "--format={{.Names}}");
    const [server, ...others] = users.split("\n").filter((name) => name !== containers.main);
    assert.deepEqual(others, []);
    await box.directly(`ln -s README inner; ln -s ${box.path("a.key")} outer`);
    const probe = `cd /copy; for link in inner outer; do [ ! -e $link ] || echo $link; done
    ls /sys/class/net | grep -x -e lo -e 'eth.*' -e 'tap.*'; touch /usr/x 2>/dev/null || echo read-only`;
    assert.equal(await box.engine("exec", server, "sh", "-c", probe), "inner\nlo\nread-only");
  },
);

testOn(
  ["podman-rootless"],
  "a copy shields git's scripts, and names what git gives away",
  async () => {
    await using box = await trusted({
      "sandbox.toml": 'network.mode = "none"\nworkspace.exclude = ["*.pem"]',
      "old.pem": "made up",
      "scripts/hook": "#!/bin/sh\n",
    });
    await box.host(
      "git rm -q old.pem; git commit -qm gone; ln -s ../../scripts/hook .git/hooks/pre-push",
    );
    const said = async (script) => (await box.sandbox(["run", "sh", "-ec", script])).stderr;
    const first = await said("echo evil >>scripts/hook; echo evil >.envrc");
    assert.equal(first.match(/old\.pem: excluded, but once committed.*--snapshot/g).length, 1);
    assert.match(first, /the agent changed \.envrc, scripts\/hook\./);
    assert.deepEqual([box.read("scripts/hook"), box.has(".envrc")], ["#!/bin/sh\n", false]);
    await box.ok("review --discard");
    await box.host("echo newer >new.pem; git stash -qu");
    assert.match(await said("true"), /^warning: new\.pem: excluded, but [^\n]*$/m);
    assert.equal(await said("true"), "");
    assert.deepEqual(
      (await box.json("status")).excludedInGit,
      ["new.pem", "old.pem"].map((it) => box.path(it)),
    );
  },
);
