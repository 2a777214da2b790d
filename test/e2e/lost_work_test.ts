import assert from "node:assert/strict";
import { project } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

const OFFLINE = 'network.mode = "none"';
const commit = (file) =>
  `echo work >${file}; git add ${file}; git -c user.name=A -c user.email=a@example.org commit -qm ${file}`;

testOn(
  ["podman-rootless"],
  "a snapshot's work is kept from every side door, running and stopped",
  async () => {
    await using box = await project({ "sandbox.toml": `${OFFLINE}\nworkspace.mode = "snapshot"` });
    const { stderr } = await box.sandbox([
      "run",
      "sh",
      "-ec",
      `git init -q app; (cd app; ${
        commit("inner")
      }; ln inner .git/twin); git add app 2>/dev/null; ${commit("outer")}
    git worktree add -q /tmp/feature; cd /tmp/feature; ${
        commit("aside")
      }; echo draft >draft; ln draft twin`,
    ]);
    assert.ok(box.has("outer"), "the commit has landed by the time that run returns");
    assert.match(stderr, /1 commit on the branch feature\n.*files of app.*sync --all/s);
    assert.doesNotMatch(await box.ok("sync"), /all of the agent's commits/);
    assert.match(await box.ok("status"), /Only inside +1 commit on the branch feature/);
    await box.ok("sync --all");
    assert.equal(
      await box.host("git log --format=%s sandbox/feature"),
      "aside\nouter\nFirst commit",
    );

    const losses = [
      "2 uncommitted changes in /tmp/feature",
      "1 commit in the repository /workspace/app",
    ];
    const refused = async (command) =>
      (await box.fails(command, 1, /would lose/)).stderr.match(/(?<=^ {2}- ).*/gm).sort();
    assert.deepEqual(await refused("down"), losses.toSorted());
    assert.equal((await box.json("status")).state, "running");
    await box.ok("stop");
    assert.deepEqual(await refused("down"), losses.toSorted());
    assert.deepEqual(await refused("up --rebuild"), [losses[0]]);

    await box.fails("down --save README", 2, /exists already/);
    await box.ok("down --save ../work.tar");
    assert.equal(
      await box.host(`cd ..; tar -xf work.tar; cat tmp/feature/draft tmp/feature/twin
      git -C workspace/app log --format=%s`),
      "draft\ndraft\ninner",
    );
    assert.deepEqual(await box.containers(), []);
    assert.equal(await box.engine("images", "--quiet", "--filter=label=sandbox.image=layer"), "");
  },
);

testOn(["docker-root"], "a live sandbox's own repositories are kept too", async (t) => {
  await using box = await project({ "sandbox.toml": OFFLINE });
  await t.step("from drift, and with a damaged record", async () => {
    await box.inside(`git clone -q . /tmp/clone; cd /tmp/clone; ${commit("cloned")}`);
    box.write({ "sandbox.toml": `${OFFLINE}\nworkspace.exclude = ["*.key"]` });
    await box.fails("run --rebuild true", 125, /1 commit in the repository \/tmp\/clone/);
    Deno.writeTextFileSync(`${box.record().folder}/record.json`, "{");
    await box.fails("down", 1, /the repository \/tmp\/clone/);
    assert.equal((await box.json("clean")).kept.length, 1);
    await box.ok("down --save ../work.tar");
    assert.equal(await box.host("tar -xOf ../work.tar tmp/clone/cloned"), "work");
  });
  await t.step("in a filtered copy, whose .git folders do not flow back", async () => {
    await box.inside(`git init -q app; cd app; ${commit("nested")}`);
    await box.ok("stop");
    await box.fails("down", 1, /lose:\n {2}- 1 commit in the repository \S+\/app\n[^ ]/);
    await box.ok("up --rebuild --discard-pending");
    await box.inside("git clone -q . /tmp/untouched");
    await box.ok("down");
  });
});
