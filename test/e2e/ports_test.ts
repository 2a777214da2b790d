import assert from "node:assert/strict";
import { asRoot, eventually, HOST, project, trusted } from "../lab/mod.ts";
import { testOn, testOnlyOn } from "../lab/setups.ts";

const get = (address) => asRoot(`curl -gs -m 10 ${address} || echo no`);
const ECHO = `$s = IO::Socket::INET->new(LocalAddr => "127.0.0.1:8002", Proto => "udp");
  exit if fork; $s->recv($_, 99); $s->send(uc)`;
const SERVE = "busybox httpd -p 127.0.0.1:8000; busybox httpd -p '[::1]:8001'";

testOn(
  ["docker-member"],
  "ports are forwarded at once, in every network mode, with no new container",
  async (t) => {
    await using box = await project({ "index.html": "inside", "sandbox.toml": "" });
    await box.fails("port add 9020", 1, /no sandbox/);
    for (const mode of ["none", "filter", "default"]) {
      await t.step(`to servers that listen on localhost alone, in mode ${mode}`, async () => {
        // docker 20 gives a container with no network no ::1.
        const serve = mode === "none" ? SERVE.replace("[::1]", "127.0.0.1") : SERVE;
        await box.ok(["run", "--rebuild", "--network", mode, "sh", "-ec", serve]);
        assert.equal(await get("127.0.0.1:9020"), "no");
        await box.ok(`port add 9020:8000 ${HOST.private4}:9021:8001`);
        assert.equal(await get("127.0.0.1:9020"), "inside");
        assert.equal(await get(`${HOST.private4}:9021`), "inside");
        assert.equal(await get(`${HOST.private4}:9020`), "no", "loopback, unless told otherwise");
        await box.ok("port add 9020:8002/udp");
        await box.inside(`perl -MIO::Socket::INET -e '${ECHO}' >/dev/null 2>&1`);
        const datagram =
          "exec 3<>/dev/udp/127.0.0.1/9020; echo hello >&3; timeout 20 head -c 5 <&3";
        assert.equal(await asRoot('bash -c "$1"', datagram), "HELLO");
        await box.ok("port rm 9020 8001 8002");
        assert.deepEqual([await get("127.0.0.1:9020"), (await box.json("port ls")).ports], [
          "no",
          [],
        ]);
      });
    }
    const container = box.record().running.main.id;

    await t.step("by editing network.ports", async () => {
      box.write({ "sandbox.toml": 'network.ports = ["9022:8000", "*:9026:8000"]' });
      await box.ok("trust --yes");
      await box.ok("run true");
      assert.equal(await get("127.0.0.1:9022"), "inside");
      for (const address of [HOST.private4, `[${HOST.private6}]`]) {
        assert.equal(await get(`${address}:9022`), "no");
        assert.equal(await get(`${address}:9026`), "inside");
      }
      assert.match(await box.ok("port ls"), /^127.0.0.1:9022:8000\/tcp +config +forwarded$/m);
      await box.fails("port rm 9022", 1, /edit network.ports/);
      box.write({ "sandbox.toml": "" });
      await box.ok("run true");
      assert.equal(await get("127.0.0.1:9022"), "no");
    });
    await t.step("for one command", async () => {
      const command = box.spawn(["sandbox", "run", "-p", "9023:8000", "cat"]);
      await eventually("it is forwarded", async () => await get("127.0.0.1:9023") === "inside");
      assert.equal((await box.json("port ls")).ports[0].from, "run");
      await command.stdin.close();
      assert.equal((await command.output()).code, 0);
      await eventually("it no longer is", async () => await get("127.0.0.1:9023") === "no");
    });
    await t.step("a port that is taken or mistyped changes nothing", async () => {
      await box.fails(
        "port add 9024:8000 8080:8000",
        1,
        /cannot publish 127.0.0.1:8080.*in use.*18080:8000/s,
      );
      await box.fails("run -p 8080 touch ran", 125, /cannot publish/);
      await box.fails("port add 99999", 2, /from 1 to 65535/);
      assert.deepEqual([box.has("ran"), (await box.json("port ls")).ports], [false, []]);
      assert.equal(box.record().running.main.id, container);
    });
    await t.step(
      "an added port outlasts a stop, and does not keep the sandbox from starting",
      async () => {
        await box.ok("port add 9025:8000");
        await box.ok("stop");
        {
          using _ = Deno.listen({ hostname: "127.0.0.1", port: 9025 });
          assert.match((await box.sandbox("up")).stderr, /warning: cannot publish 127.0.0.1:9025/);
        }
        await box.ok("up");
        await box.inside(SERVE);
        assert.equal(await get("127.0.0.1:9025"), "inside");
      },
    );
  },
);

testOnlyOn(["docker-member"], "a port below 1024 is still the engine's to publish", async () => {
  await using box = await trusted({
    "index.html": "inside",
    "sandbox.toml": 'network.ports = ["81:8000", "*:82:8000"]',
  });
  await box.inside("busybox httpd -p 8000");
  assert.equal(await get("127.0.0.1:81"), "inside");
  assert.equal(await get(`${HOST.private4}:81`), "no");
  assert.equal(await get(`${HOST.private4}:82`), "inside");
});
