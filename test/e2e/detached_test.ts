import assert from "node:assert/strict";
import { BUSYBOX, publishBusybox } from "../lab/images.ts";
import { eventually, project, trusted } from "../lab/mod.ts";
import { slowOn, testOn } from "../lab/setups.ts";

const UNTIL_GO = "until [ -e ~/go ]; do sleep 0.1; done";

async function detach(box, script, ...flags) {
  const id = await box.ok(["run", "--detach", ...flags, "sh", "-c", script]);
  assert.match(id, /^\d{8}T\d{6}-[\da-f]{4}$/);
  return id;
}

const printed = (box, id, text) =>
  eventually(`it has printed ${text}`, async () => (await box.ok(`logs ${id}`)).includes(text));

testOn(["docker-member"], "a detached command is followed to its end", async (t) => {
  await using box = await project();
  await box.fails("wait", 125, /no detached command/);
  await box.fails("run --timeout 5m true", 125, /needs --detach/);
  await box.fails("run --detach --timeout soon true", 2, /such as 90s/);
  await box.fails("run --detach -p 8000 true", 2, /cannot be used with/);
  const id = await detach(
    box,
    `printf 'one\\033[2J\\n'; ${UNTIL_GO}; git commit -q --allow-empty -m Late; echo two >&2; exit 7`,
    "--branch=night",
  );

  await t.step("while it runs, it is listed and kept", async () => {
    const [{ branch, waiting, commands, detached }] = (await box.json("ls")).sandboxes;
    assert.deepEqual([branch, waiting, detached], ["night", 0, [id]]);
    assert.match(commands.join("\n"), /^sh -c 'printf .*$/);
    await box.fails("run --network none true", 125, /would end:\n {2}- sh -c 'printf/);
    await box.fails(`discard ${id}`, 1, /still running/);
    const missing = await box.fails("run --detach no-such-program", 127, /not found/);
    assert.equal(missing.stdout, "");
  });

  await t.step("it outlives the supervisor, and its commit has landed after wait", async () => {
    Deno.kill(box.supervisor(), "SIGKILL");
    const following = box.ok(`logs ${id} --follow`);
    await box.directly("touch /home/agent/go");
    await box.fails("wait", 7, /exited with 7/);
    assert.equal(await box.host("git log -1 --format=%s night"), "Late");
    assert.equal(await following, "one\\x1b[2J\ntwo");
    await box.fails("wait", 125, /no detached command/);
  });

  await t.step("down names what it ends, and all stays readable", async () => {
    const cut = await detach(box, "trap 'echo bye; exit 0' TERM; echo hi; sleep 600 & wait");
    await printed(box, cut, "hi");
    await box.fails("down", 0, new RegExp(`ended with the container:\n.*trap.*${cut}`));
    assert.deepEqual(await box.containers(), []);
    assert.equal(await box.ok(`logs ${cut}`), "hi\nbye");
    const { stdout } = await box.fails(`wait --json ${cut} ${id}`, 125, /was lost/);
    assert.deepEqual(JSON.parse(stdout).sessions.map((it) => [it.ending, it.exitCode]), [
      ["lost", 125],
      ["exited", 7],
    ]);
    assert.match(await box.ok("sessions"), /run +ended \(7\) .*\n.* run +lost /);
    await box.ok(`discard ${id} ${cut}`);
    assert.deepEqual([...Deno.readDirSync(`${box.state}/sessions`)], []);
  });
});

testOn(slowOn("podman-rootless"), "with only busybox inside, and nobody watching", async () => {
  await publishBusybox();
  await using box = await trusted({
    "sandbox.toml": `image = "${BUSYBOX}"\nnetwork.mode = "none"`,
  });
  const cut = await detach(box, `${UNTIL_GO}; echo unseen; touch said; sleep 600`);
  const done = await detach(box, `${UNTIL_GO}; seq 50000`);
  const late = await detach(box, "setsid sleep 777 & sleep 777", "--timeout=2s");
  Deno.kill(box.supervisor(), "SIGKILL");
  await box.directly(`cd /home/agent; touch go
    until [ -e /workspace/said -a -e .detached/${done}/exit ]; do sleep 0.1; done
    while ps | grep -q 'sleep 77[7]$'; do sleep 0.1; done
    until [ -e .detached/${late}/exit -o ! -e .detached/${late} ]; do sleep 0.1; done`);
  await box.engine("kill", box.record().containers.main);

  await box.fails(`wait ${done} ${late} ${cut}`, 124, /ended by its --timeout/);
  const { sessions } = await box.json("sessions");
  assert.deepEqual(sessions.map(({ exitCode }) => exitCode), [125, 0, 124]);
  assert.equal(await box.ok(`logs ${cut}`), "unseen");
  assert.equal(await box.ok(`logs ${done}`), await box.host("seq 50000"));
});
