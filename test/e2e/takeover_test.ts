/** Sandboxes that the last release left behind. */

import assert from "node:assert/strict";
import { asRoot, eventually, LAB, LAN, noted, project, RELEASED } from "../lab/mod.ts";
import { testOn, testOnlyOn } from "../lab/setups.ts";

async function startedByRelease(config, env = {}) {
  const box = await project({ "sandbox.toml": config, "index.html": "inside" });
  box.old = (...args) => box.host([RELEASED, ...args].join(" "), { env });
  await box.old("trust --yes");
  await box.old("run sh -c 'echo kept >~/mark'");
  return box;
}

const running = (name) => asRoot(`pgrep -fc '[m]ain.js ${name}' || :`);

testOn(
  ["docker-member"],
  "a running one keeps its agent, rules, key and waiting commits",
  async () => {
    const env = { API_KEY: "made-up-old", SSL_CERT_FILE: `${LAB}/tls/ca.pem` };
    await using box = await startedByRelease(
      `workspace.mode = "snapshot"\npromotion.mode = "review"
    network = { mode = "filter", allow = ["www.test"], ports = ["127.0.0.1:9030:8000"] }
    secrets.API_KEY = { upstream = "https://api.test/api", base-url-env = "API_URL" }`,
      env,
    );
    await box.old("net allow other.test");
    await box.old(
      "run sh -c 'busybox httpd -p 8000; touch work; git add work; git commit -qm Work'",
    );
    const { id } = box.record().running.main;

    assert.equal((await box.json("status")).promotion.pending, 1);
    await box.fails("run true", 125, /needs the variable API_KEY/);
    assert.equal(await box.directly("curl -s www.test"), "internet", "a refusal leaves it at work");
    const script = `cat ~/mark; curl -s www.test other.test; curl -s six.test || echo " only"
    curl -s -H "x-api-key: $API_KEY" $API_URL/taken-over`;
    assert.equal(
      await box.inside(script, { env }),
      "kept\ninternetinternet only\nyou sent stand-in-for-API_KEY",
    );
    assert.match(noted("api"), /taken-over.*made-up-old/);
    assert.equal(await asRoot("curl -s 127.0.0.1:9030"), "inside");
    assert.equal(box.record().running.main.id, id);
    await eventually("the old relay has ended", async () => await running("__relay") === "0");
    await box.ok("review");
    await box.ok("accept");
    assert.ok(box.has("work"));
    await box.ok("down");
  },
);

testOn(
  ["docker-member"],
  "a running or stopped one keeps its files, and the ports that the engine publishes",
  async () => {
    for (const isStopped of [false, true]) {
      await using box = await startedByRelease(
        `workspace.exclude = [".env"]\nnetwork = { ports = ["9031:8000"], lan-access = ["${LAN.ten}:80"] }`,
      );
      if (isStopped) await box.old("stop");
      const { main } = box.record().containers;
      const [{ Id }] = JSON.parse(await box.engine("inspect", main));
      assert.equal(await box.inside("busybox httpd -p 8000; echo new >made; cat ~/mark"), "kept");
      assert.equal(box.read("made"), "new\n");
      assert.equal(await asRoot("curl -s 127.0.0.1:9031"), "inside");
      assert.deepEqual(await box.reach([LAN.ten, LAN.router]), {
        [LAN.ten]: "lan",
        [LAN.router]: "refused",
      });
      assert.equal(box.record().running.main.id, Id);
      await box.ok("down", { env: { DOCKER_CONTEXT: "gone" } });
    }
  },
);

testOnlyOn(
  ["docker-root"],
  "one that does not know its engine is not given up for another's word",
  async () => {
    await using box = await startedByRelease("");
    const absent = box.shim(
      "docker",
      'echo "Error: No such container" >&2; [[ $* != *inspect* ]] || echo []; exit 1',
    );
    const gone = { DOCKER_CONTEXT: "gone" };
    const supervisor = box.supervisor();
    for (const command of ["down", "stop", "sync"]) {
      await box.fails(command, 1, /still running.*DOCKER_CONTEXT/s, { env: absent });
      await box.fails(command, 1, /context "gone"/, { env: gone });
    }
    assert.equal(box.supervisor(), supervisor, "no supervisor is started with the wrong engine");

    // The first command that finds it makes every terminal right.
    await box.ok("status");
    assert.notEqual(box.supervisor(), supervisor);
    await box.ok("down", { env: gone });
    assert.deepEqual(await box.containers(), []);
  },
);
