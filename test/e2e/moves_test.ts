import assert from "node:assert/strict";
import { eventually, project, RELEASED, trusted } from "../lab/mod.ts";
import { modelApi, says } from "../lab/model_api.ts";
import { slowOn, testOn } from "../lab/setups.ts";

const OFFLINE = 'network.mode = "none"';
const SNAPSHOT = `${OFFLINE}\nworkspace.mode = "snapshot"`;
const commit = (file) => `echo work >${file}; git add ${file}; git commit -qm ${file}`;
const ANOTHER = `git init -q -b main project; cd project; git config user.name Other
  git config user.email other@example.org; echo '${SNAPSHOT}' >sandbox.toml; ${commit("other")}`;

const isRunning = async (box, name) =>
  (await box.exec([box.record().engine.name, "ps", "--format={{.Names}}"], { cwd: "/" }))
    .stdout.split("\n").includes(name);

testOn(
  slowOn("podman-rootless"),
  "a live sandbox stops when it is moved, and is found again",
  async () => {
    await using box = await trusted({
      "sandbox.toml": `${OFFLINE}\nuser = "root"\nmounts = ["data:/data:ro"]`,
      "data/file": "mounted",
    }, { name: "above/project" });
    const outside = { cwd: box.folder };
    await box.ok("up");
    assert.equal(await box.host("git status --porcelain --ignored"), "");
    let place = "above/project";
    for (
      const [move, to] of [["above/project above/renamed", "above/renamed"], [
        "above up",
        "up/renamed",
      ]]
    ) {
      const { main } = box.record().containers;
      await box.host(`mv ${move}; git -C ${place = to} config some.key value`, outside);
      await eventually("it has stopped", async () => !await isRunning(box, main));
      const there = { cwd: `${box.folder}/${place}` };
      const { state, haltedBecause, config } = await box.json("status", there);
      assert.deepEqual([state, config.unapproved, config.changes], ["stopped", [], []]);
      assert.match(haltedBecause, /project was moved/);
      assert.deepEqual(
        await box.succeeding(
          ["grep mounted /data/file", "echo >>README", "echo >>sandbox.toml"].map((it) =>
            `${it} >/dev/null`
          ),
          there,
        ),
        ["grep mounted /data/file >/dev/null", "echo >>README >/dev/null"],
      );
    }
    assert.equal((await box.containers()).length, 1);

    await box.host(`cp -a ${place} copy; mv ${place} old; mv copy ${place}`, outside);
    await box.fails("run true", 125, /not approved/, { cwd: `${box.folder}/${place}` });
    await box.ok("down", { cwd: `${box.folder}/old` });
    assert.deepEqual(await box.containers(), []);
  },
);

testOn(
  ["podman-root"],
  "a linked worktree's sandbox stops when its repository is moved",
  async () => {
    await using box = await project({ "sandbox.toml": OFFLINE });
    await box.host("git worktree add -q ../linked");
    const linked = { cwd: `${box.folder}/linked` };
    await box.ok("up", linked);
    await box.host("mv ../project ../moved; git -C ../moved worktree repair", linked);
    await eventually(
      "it has stopped",
      async () => !await isRunning(box, box.record().containers.main),
    );
    assert.match(
      (await box.json("status", linked)).haltedBecause,
      /repository behind .* was moved/,
    );
    assert.equal(await box.ok("run --rebuild git log --format=%s", linked), "First commit");
  },
);

testOn(
  slowOn("docker-member"),
  "another project at a snapshot's path gets nothing of it",
  async (t) => {
    await using box = await project({ "sandbox.toml": SNAPSHOT });
    const [outside, moved] = [{ cwd: box.folder }, { cwd: `${box.folder}/moved` }];
    await box.ok("up");
    const id = box.record().folder.split("/").pop();
    await box.host("git switch -qc elsewhere");
    await box.inside(`${commit("waiting")}; echo draft >loose; echo kept >~/note`);
    await box.host(`mv project moved; ${ANOTHER}`, outside);

    await t.step("no files and no commits", async () => {
      assert.equal(await box.inside("ls"), "other");
      await box.ok("down");
      assert.equal(await box.host("git log --all --format=%s"), "other");
    });
    await t.step("ls leads to the old work, and clean leaves it", async () => {
      assert.match(await box.ok("ls"), new RegExp(`another project is at its path \\(ID ${id}\\)`));
      assert.match((await box.json("clean")).kept[0], /1 commit not yet promoted.*--save FILE/s);
    });
    await t.step("its own project finds it, with all that waits", async () => {
      await box.host("git switch -q main", moved);
      assert.equal(await box.inside("cat loose ~/note", moved), "draft\nkept");
      assert.equal(await box.host("git log -1 --format=%s", moved), "waiting");
    });
    await t.step("a copy gets it only by adoption, and only once the project is gone", async () => {
      await box.host("cp -a moved copy", outside);
      const copy = { cwd: `${box.folder}/copy` };
      assert.equal((await box.json("status", copy)).state, "absent");
      await box.fails(`adopt ${id}`, 1, /still at/, copy);
      await box.host("rm -rf moved", outside);
      await box.ok(`adopt ${id}`, copy);
      await box.inside(commit("later"), copy);
      assert.equal(await box.host("git log -1 --format=%s; rm -rf ../copy", copy), "later");
    });
    await t.step("an orphan's work can be saved", async () => {
      await box.fails(`down ${id}`, 1, /commits that were promoted.*1 uncommitted change/s);
      await box.ok(`down ${id} --save ../work.tar`);
      assert.equal(await box.host("tar -xOf ../work.tar workspace/loose"), "draft");
      assert.deepEqual((await box.json("ls")).sandboxes, []);
      await box.fails(`down ${id}`, 1, /no sandbox has the ID/);
    });
  },
);

testOn(
  slowOn("docker-root"),
  "a conversation is resumed in its own project, wherever that is",
  async () => {
    await using box = await project({ "sandbox.toml": OFFLINE });
    using api = await modelApi(box.folder, () => says("Done."));
    Object.assign(box.env, api.env, { MODEL_KEY: "made-up" });
    box.write({
      "../config/sandbox/config.toml": `models.main = { provider = "lab", identifier = "model-1" }
      agents.coder.model = "main"
      providers.lab = { style = "openai", base-url = "${api.url}/v1", api-key = "\${MODEL_KEY}" }`,
    });
    await box.host(`${RELEASED} agent remember this`);
    const [{ id }] = (await box.json("sessions")).sessions;
    await box.host("mv project moved; cp -a moved project", { cwd: box.folder });
    await box.fails(`agent --resume ${id} again`, 1, /is of another project/);
    await box.ok(`agent --resume ${id} again`, { cwd: `${box.folder}/moved` });
    assert.equal(api.requests.at(-1).body.messages[1].content, "remember this");
    assert.equal((await box.json("sessions")).sessions[0].project, `${box.folder}/moved`);
  },
);

testOn(["docker-root"], "what the last release left goes to its own project alone", async (t) => {
  const released = (box, script) => box.host(`sandbox() { ${RELEASED} "$@"; }\n${script}`);
  const leave = async (config, script) => {
    const box = await project({ "sandbox.toml": `${config}\nuser = "root"` });
    await released(box, `sandbox trust --yes; ${script}`);
    return box;
  };
  const waiting = `sandbox up; git switch -qc elsewhere; sandbox run sh -ec '${commit("waiting")}'`;

  await t.step("running, and moved before the upgrade", async () => {
    await using box = await leave(OFFLINE, "sandbox up; mv ../project ../moved");
    const moved = { cwd: `${box.folder}/moved` };
    await box.ok("stop", moved);
    assert.ok(!await isRunning(box, box.record().containers.main));
    assert.equal(await box.inside("id -u", moved), "0");
  });
  await t.step("running, and used where it is", async () => {
    await using box = await leave(SNAPSHOT, `${waiting}; git switch -q main`);
    const [{ pid }, supervisor] = [box.record().running.main, box.supervisor()];
    await box.inside(`git switch -qc side main^; ${commit("aside")}`);
    await box.ok("sync --all");
    assert.equal(await box.host("git log --format=%s sandbox/side"), "aside\nFirst commit");
    assert.notEqual(box.record().running.main.pid, pid);
    assert.notEqual(box.supervisor(), supervisor, "the old one would not see a move");
  });
  await t.step("stopped, with a clone and then an older repository in its place", async () => {
    await using box = await project({ "sandbox.toml": `${SNAPSHOT}\nuser = "root"` });
    const outside = { cwd: box.folder };
    await box.host(`mkdir older; cd older; ${ANOTHER}`, outside);
    await released(box, `sandbox trust --yes; ${waiting}; sandbox stop`);
    await box.host("mv project moved; git clone -q moved project", outside);
    await box.fails("run true", 125, /not approved/);
    await box.host("rm -rf project; mv older/project project; touch project/new", outside);
    assert.equal((await box.json("status")).state, "absent");
    await box.host("rm -rf project; mv moved project; git -C project switch -q main", outside);
    await box.ok("run true");
    assert.ok(box.has("waiting"));
  });
});
