import assert from "node:assert/strict";
import { asRoot, ENGINE, eventually, HOME, project, trusted } from "../lab/mod.ts";
import { ROOTS, testOn } from "../lab/setups.ts";

const COMMIT = "echo x >>README && git -c user.name=a -c user.email=a@example.org commit -qam work";

testOn(
  ["podman-rootless"],
  "in live mode the agent cannot change our config, or git's pointers",
  async (t) => {
    await using box = await project({
      "sandbox.toml": 'includes = ["conf/*.toml"]\nmounts = [".:/again"]',
      "conf/more.toml": "",
    });
    await box.host(
      `git init -q ../lib; git -C ../lib -c user.name=a -c user.email=a@b commit -q --allow-empty -m a
    git -c protocol.file.allow=always submodule -q add ../lib deps/lib; git commit -qm lib`,
    );
    const attempts = [
      "mv .git old",
      "echo >deps/lib/.git",
      "echo >>sandbox.toml",
      "rm sandbox.toml",
      "echo >>conf/more.toml",
      "mv conf old",
      COMMIT,
    ];
    await t.step(
      "but it can commit",
      async () => assert.deepEqual(await box.succeeding(attempts), [COMMIT]),
    );

    await t.step("the guards return by themselves when the host replaces a file", async () => {
      await box.host("cp sandbox.toml new; mv new sandbox.toml");
      const write = [
        ENGINE,
        "exec",
        "--user",
        `${box.record().account.uid}`,
        box.record().containers.main,
        "sh",
        "-c",
      ];
      await eventually(
        "it is guarded",
        async () =>
          (await box.exec([
            ...write,
            "true >>/workspace/sandbox.toml",
          ])).code !== 0,
      );
    });
    await t.step("and before the next command, if the supervisor has died", async () => {
      Deno.kill(box.supervisor(), "SIGKILL");
      await box.host("cp sandbox.toml new; mv new sandbox.toml");
      box.write({ "conf/new.toml": "" });
      assert.deepEqual(await box.succeeding([...attempts, "echo >>conf/new.toml"]), [COMMIT]);
    });
    await t.step("a start command that the user adds is run by `up`, once", async () => {
      box.write({ "conf/new.toml": 'commands.start = ["echo ran >>started"]' });
      await box.ok("up");
      await box.ok("up");
      assert.equal(box.read("started"), "ran\n");
    });
    await t.step("a guard that cannot be put back stops the sandbox", async () => {
      await box.host(
        "cp deps/lib/.git elsewhere; ln -s ../../elsewhere link; mv link deps/lib/.git",
      );
      await eventually(
        "it has stopped",
        async () => (await box.json("status")).state === "stopped",
      );
      assert.match((await box.json("status")).haltedBecause, /link/);
      await box.fails(
        "run --rebuild true",
        125,
        /\.git is a symbolic link, which cannot be guarded/,
      );
    });
  },
);

for (
  const [mode, config, setups] of [
    ["live", "", ROOTS],
    ["filtered", 'workspace.exclude = ["*.pem"]', ["docker-root"]],
    ["snapshot", 'workspace.mode = "snapshot"', ["podman-root"]],
  ]
) {
  testOn(setups, `a ${mode} start changes nothing in the project or the home folder`, async () => {
    await using box = await trusted({
      "sandbox.toml": `network.mode = "none"\n${config}`,
      ".husky/pre-commit": "",
      "far/file": "",
      "old.pem": "made up",
    });
    await box.host(
      `git init -q ../lib; git -C ../lib -c user.name=a -c user.email=a@b commit -q --allow-empty -m a
      git -c protocol.file.allow=always submodule -q add ../lib lib; git commit -qm lib
      git worktree add -q ../linked; git sparse-checkout set .husky; git init -q nested
      rm -r .git/hooks; git config core.hooksPath .husky/_; git config include.path ../missing
      git config merge.x.driver ./tools/missing.sh; touch -d yesterday README`,
    );
    // The engine's store, and our own state and cache, are what the user asked for.
    const everything = () =>
      asRoot(
        `find "$1" \\( -path "$2/state" -o -path "$1/.cache" -o -path "$1/.local" \\) -prune \\
          -o -path "$2/*" -printf '%p %m %U %s %C@\\n' -o -print | sort`,
        HOME,
        box.folder,
      );
    const before = await everything();
    await box.ok("run true");
    assert.deepEqual((await everything()).split("\n"), before.split("\n"));
  });
}

testOn(["podman-rootless"], "a worktree that cannot be read does not stop a start", async () => {
  await using box = await project();
  await box.host("git worktree add -q .trees/one; chmod 000 .trees");
  assert.equal(await box.inside("git log --format=%s"), "First commit");
});

testOn(["docker-root"], "a guard is not skipped after another command, or for a pipe", async () => {
  await using box = await project({ "sandbox.toml": "", "scripts/two": "#!/bin/sh\n" });
  await box.inside("echo >>scripts/two; mkfifo pipe");
  await box.host("ln -s ../../scripts/two .git/hooks/pre-push");
  await box.ok("port add 3000");
  await box.inside("echo evil >>scripts/two");
  assert.equal(box.read("scripts/two"), "#!/bin/sh\n\n");

  const isWritable = () => box.directly("true >>sandbox.toml").then(() => true, () => false);
  for (
    const save of ["mv ../new sandbox.toml", "rm sandbox.toml; sleep 1; cp ../new sandbox.toml"]
  ) {
    await box.host(`cp sandbox.toml ../new; ${save}`);
    await eventually("it is guarded", async () => !await isWritable());
  }
});

testOn(
  ["podman-root"],
  "a replaced .git stops the sandbox, though a pass of git hangs",
  async () => {
    await using box = await project({ "sandbox.toml": 'network.mode = "none"' });
    const hang = `[ ! -e ${box.folder}/hang ] || [[ "$*" != *for-each-ref* ]] ||
    { touch ${box.folder}/hanging; while [ -e ${box.folder}/hang ]; do sleep 0.2; done; }`;
    await box.ok("up", { env: box.shim("git", `${hang}\nexec $real "$@"`) });
    await box.host("touch ../hang; git branch more");
    await eventually("the pass hangs", () => box.has("../hanging"));
    await box.host("mv .git ../old; git init -q");
    const { main } = box.record().containers;
    await eventually(
      "it is stopped",
      async () => await box.engine("inspect", "--format={{.State.Running}}", main) === "false",
    );
  },
);
