/** A laptop sleeps, a tunnel drops or the engine restarts, while a sandbox is at work on it. */

import assert from "node:assert/strict";
import { readText } from "../../lib/files.ts";
import { asRoot, ENGINE, eventually, LAN } from "../lab/mod.ts";
import { disconnected, onEngineMachine, remoteProject, restartEngine } from "../lab/remote.ts";
import { remoteOr, testOnlyOn } from "../lab/setups.ts";

const forwarded = () => asRoot("curl -s -m 3 127.0.0.1:9030/README || echo no");

/** Whether a shell line succeeds inside, by way of the engine's machine and not of the engine. */
async function succeedsIn(box, script) {
  const { uid, gid } = box.record().account;
  const enter =
    `nsenter --all --target=$(pgrep --oldest --full ^/data/busybox) --setuid=${uid} --setgid=${gid}`;
  return await onEngineMachine(`${enter} sh -ec "$1" >/dev/null && echo yes || echo no`, script) ===
    "yes";
}

testOnlyOn(
  remoteOr("docker-remote"),
  "a broken link is closed, loses nothing and is taken up again",
  async (t) => {
    await using box = await remoteProject({
      "sandbox.toml": `image = "docker.io/library/debian:12-slim"
      user = "host"
      workspace.mode = "snapshot"
      mounts = ["../data:/data"]
      network = { mode = "filter", allow = ["www.test:80"] }`,
      "../data/kept": "",
    });
    await box.host("cp /bin/busybox ../data/");
    await box.ok("trust --yes");
    await box.inside("/data/busybox httpd -p 127.0.0.1:8000");
    const succeedsInside = (script) => succeedsIn(box, script);
    await box.ok("port add 9030:8000");
    const get = (url) => succeedsInside(`curl -sf -m 3 ${url}`);
    assert.deepEqual([await get("www.test"), await forwarded()], [true, "hello"]);

    for (const how of ENGINE === "podman" ? ["freeze", "cut"] : ["cut"]) {
      await t.step(`when the connection is ${how === "cut" ? "cut" : "silent"}`, async () => {
        {
          await using _ = await disconnected(how);
          assert.deepEqual([await get("www.test"), await get(LAN.neighbour)], [false, false]);
          const work = `touch /data/${how}; cd /workspace; git commit --allow-empty -qm ${how}`;
          assert.ok(await succeedsInside(work));
          box.write({ [`../data/host-${how}`]: "" });
          if (how === "cut") await box.fails("run true", 125, /\S/);
          else {
            const log = () => readText(`${box.record().folder}/supervisor.log`);
            await eventually("it is noticed", () => /the link is down/.test(log()), 90);
          }
        }
        // No command of ours runs from here on.
        await eventually("traffic flows", () => get("www.test"), 90);
        await eventually("the port answers", async () => await forwarded() === "hello");
        await eventually("edits have crossed", () => box.has(`../data/${how}`), 90);
        await eventually("both ways", () => succeedsInside(`test -f /data/host-${how}`));
        await eventually("the commit has landed", async () => {
          return await box.host("git log -1 --format=%s") === how;
        }, 90);
      });
    }

    await t.step("a detached command works on while the connection is cut", async () => {
      const script = `seq 30000; until [ -e /tmp/go ]; do sleep 0.1; done
        touch late; git add late; git commit -qm cut; seq 30001 60000; touch /tmp/done; exit 6`;
      const id = await box.ok(["run", "--detach", "sh", "-c", script]);
      const following = box.ok(`logs ${id} --follow`);
      {
        await using _ = await disconnected();
        assert.ok(await succeedsInside("touch /tmp/go"));
        await eventually("it has ended", () => succeedsInside("test -e /tmp/done"));
        const { stdout } = await box.fails("sessions", 0, /^$|no news of the session/);
        assert.match(stdout, /running/);
      }
      await box.fails("wait", 6, /exited with 6/);
      assert.ok(box.has("late"));
      assert.equal(await following, await box.host("seq 60000"));
    });

    const isAtWork = async () => {
      assert.equal(await box.inside("curl -s www.test; git log -1 --format=%s"), "internetcut");
    };
    await t.step("when the engine restarts", async () => {
      await restartEngine();
      await isAtWork();
    });
    await t.step("when the container is stopped behind our back", async () => {
      await box.engine("stop", "-t", "0", box.record().containers.main);
      await isAtWork();
    });
    await box.ok("down");
  },
);
