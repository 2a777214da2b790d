import assert from "node:assert/strict";
import { eventually, project, UID } from "../lab/mod.ts";
import { testOn } from "../lab/setups.ts";

const commit = (file) => `echo work >${file}; git add ${file}; git commit -qsm "Add ${file}"`;

testOn(
  ["docker-member"],
  "a snapshot hides the user, and only its commits come back",
  async (t) => {
    await using box = await project({
      "sandbox.toml": '[workspace]\nmode = "snapshot"\nexclude = ["secrets/"]',
      ".env": "KEY=made-up",
      "secrets/key": "made-up",
    });
    await box.host(
      "git remote add origin https://example.org/private.git; echo draft >untracked; git switch -qc feature",
    );

    await t.step("inside", async () => {
      assert.equal(
        await box.inside("ls -A; git log --format=%s --all; git remote; git status -sb"),
        ".git\nREADME\nInitial commit\n## main",
      );
      assert.notEqual(await box.inside("id -u"), `${UID}`);
      const visible = await box.inside(
        "env; hostname; cat /proc/self/mountinfo /etc/hosts /etc/passwd .git/config; ps -ef; git log",
      );
      assert.doesNotMatch(visible, /sandbox|Test User|user@example|tester|made-up/i);
      // Our scripts show there, and their comments tell of us.
      assert.doesNotMatch(await box.inside("ps -eww -o args"), /\s# [A-Z]/);
      const { checks } = await box.json("up --run-selftest");
      assert.ok(checks.some(({ id, status }) => id === "phantom-user" && status === "pass"));
    });
    await t.step("a commit arrives by itself, under the user's name", async () => {
      await box.inside(commit("one"));
      await eventually(
        "it has arrived",
        async () => await box.host("git log -1 --format=%s") === "Add one",
      );
      const user = "Test User <user@example.org>";
      assert.equal(
        await box.host("git log -1 --format='%an <%ae>|%cn <%ce>|%b'"),
        `${user}|${user}|Signed-off-by: ${user}`,
      );
      await eventually(
        "the index has followed",
        async () => await box.host("git status --porcelain") === "?? untracked",
      );
      assert.equal(Deno.statSync(box.path("one")).uid, UID);
    });
    await t.step("it holds on another branch, and resumes by itself", async () => {
      await box.host("git switch -q main");
      await box.inside(commit("two"));
      await box.fails(
        "sync",
        1,
        /1 commit not yet promoted \(held: you are on main, not feature\)\nRun `git switch feature`/,
      );
      const { state, branch, pending, lastPromotion } = (await box.json("status")).promotion;
      assert.deepEqual([state, branch, pending, lastPromotion.commits], ["held", "feature", 1, 1]);
      await box.fails(
        "down",
        1,
        /would lose:\n {2}- 1 commit not yet promoted.*--discard-pending/s,
      );
      await box.host("git switch -q feature");
      await eventually("it has arrived", () => box.has("two"));
    });
    await t.step("it pauses on a collision, and resumes by itself", async () => {
      box.write({ "deep/file": "mine" });
      await box.inside(`mkdir deep; ${commit("deep/file")}`);
      await eventually(
        "it has paused",
        () =>
          Deno.readTextFileSync(`${box.record().folder}/promotion.log`).includes(
            "paused: deep/file",
          ),
      );
      await box.host("mv deep/file ../aside");
      await eventually("it has arrived", () => box.has("deep/file"));
    });
    await t.step("stop drains, and a new container keeps the workspace", async () => {
      await box.inside(
        "echo kept >loose; git branch side $(git commit-tree -p HEAD -m side HEAD^{tree})",
      );
      Deno.kill(box.supervisor(), "SIGKILL");
      await box.directly(commit("three"));
      await box.ok("stop");
      assert.ok(box.has("three"));
      await box.fails(
        "down",
        1,
        /the branch side, which is not merged.*1 uncommitted change in \/workspace/s,
      );
      assert.equal(await box.ok("run --rebuild cat loose"), "kept");
    });
    await t.step("down removes it once nothing would be lost", async () => {
      await box.inside(`rm loose; git branch -qD side; ${commit("four")}`);
      const { volume } = box.record().snapshot;
      await box.ok("down");
      assert.ok(!(await box.engine("volume", "ls", "--quiet")).includes(volume));
      assert.equal(
        await box.host("git log --format=%s; cat .env secrets/key"),
        "Add four\nAdd three\nAdd deep/file\nAdd two\nAdd one\nFirst commit\nKEY=made-upmade-up",
      );
    });
  },
);
