import assert from "node:assert/strict";
import {
  asRoot,
  ENGINE,
  eventually,
  HOST,
  INTERNET,
  LAN,
  LOOPBACK_PORT,
  project,
  replaced,
  requests,
  SETUP,
  STUB_RESOLVER,
  trusted,
} from "../lab/mod.ts";
import { ALL, NEWER, PAIR, testOn } from "../lab/setups.ts";

const url = (address, port = 80) =>
  `http://${address.includes(":") ? `[${address}]` : address}:${port}/`;
/** rootlesskit gives docker no IPv6, so there its addresses cannot answer even when allowed. */
const HAS_IPV6 = SETUP !== "docker-rootless";
const usable = (urls) => urls.filter((it) => HAS_IPV6 || !it.includes("["));
const all = (urls, answer) => Object.fromEntries(urls.map((it) => [it, answer]));
const udp = (address, port) =>
  `bash -c 'exec 3<>/dev/udp/${address}/${port}; echo >&3 && timeout 2 dd bs=64 count=1 <&3 || printf refused' 2>/dev/null; echo`;
const inNamespace = (box, ...args) =>
  asRoot('nsenter -n -t "$@"', `${box.record().running.holder.pid}`, ...args);

async function allow(box, rules, more = "") {
  box.write({ "sandbox.toml": `[network]\nlan-access = ${JSON.stringify(rules)}\n${more}` });
  await box.ok("trust --yes");
}

testOn(
  [...ALL, ...NEWER],
  "the internet is open, the LAN and the host are closed, and lan-access opens what it names",
  async (t) => {
    await using box = await project({ "sandbox.toml": "" });
    const lan = usable([...Object.values(LAN).map((it) => url(it)), url("nas.test")]);
    const host = usable([...Object.values(HOST).map((it) => url(it)), url("host.docker.internal")]);
    const internet = usable([url("www.test"), url(INTERNET.v4), url(INTERNET.v6)]);
    await box.ok("up");
    const container = box.record().running.main.id;
    assert.doesNotMatch(
      await asRoot("nft list ruleset"),
      /fence/,
      "the host's firewall is left alone",
    );

    await t.step("closed by default, and promptly", async () => {
      assert.deepEqual(await box.reach([...internet, ...lan, ...host]), {
        ...all(internet, "internet"),
        ...all([...lan, ...host], "refused"),
      });
      const datagrams = [
        udp(INTERNET.v4, 8080),
        udp(LAN.neighbour, 8080),
        udp(LAN.private6, 8080),
        udp(LAN.router, 8080),
      ];
      assert.equal(await box.inside(datagrams.join("\n")), "internet\nrefused\nrefused\nrefused");
    });
    await t.step("control: with * every one of them answers", async () => {
      await allow(box, ["*"]);
      assert.deepEqual(await box.reach([...lan, ...host]), {
        ...all(lan, "lan"),
        ...all(host, "host"),
      });
      assert.equal(await box.inside(udp(HAS_IPV6 ? LAN.private6 : LAN.ten, 8080)), "lan");
    });
    await t.step("each form of rule opens exactly its own", async () => {
      await allow(box, [
        `${LAN.neighbour}:8080`,
        `udp://${LAN.router}:8080`,
        `*://${LAN.tailscale}:8081`,
        `tcp://[${LAN.private6}]:8080`,
        "10.0.0.0/12",
        "tcp://172.29.0.0/24:*",
        "tcp://${sandbox:HOST_IP}:8080",
      ], `deny = ["${LAN.ten}:8081", "${INTERNET.other4}"]`);
      const open = usable([
        url(LAN.neighbour, 8080),
        url(LAN.tailscale, 8081),
        url(LAN.private6, 8080),
        url(LAN.ten),
        url(LAN.oneSevenTwo, 8081),
      ]);
      const closed = [
        url(LAN.neighbour, 8081),
        url(LAN.router, 8080),
        url(LAN.tailscale, 8080),
        url(LAN.private6),
        url(LAN.ten, 8081),
        url(INTERNET.other4),
        url("host.docker.internal", 8081),
        url("host.docker.internal", LOOPBACK_PORT),
        url(HOST.private4, 8080),
      ];
      const token = url("host.docker.internal", 8080);
      assert.deepEqual(await box.reach([...open, ...closed, token]), {
        ...all(open, "lan"),
        ...all(closed, "refused"),
        [token]: "host",
      });
      const datagrams = [
        udp(LAN.router, 8080),
        udp(LAN.tailscale, 8081),
        udp(LAN.neighbour, 8080),
        udp(LAN.oneSevenTwo, 8080),
      ];
      assert.equal(await box.inside(datagrams.join("\n")), "lan\nlan\nrefused\nrefused");
    });
    await t.step("taking a rule away cuts the connections that it let out", async () => {
      const request = (path) =>
        `printf 'GET /${path} HTTP/1.1\\r\\nHost: x\\r\\n\\r\\n' >&3; read -t 3 -r <&3`;
      box.write({
        hold: `exec 3<>/dev/tcp/${LAN.neighbour}/8080; ${request("before")}; touch held
      until [ -e go ]; do sleep 0.05; done; (${request("after")}; sleep 0.5); touch done`,
      });
      await box.inside("bash hold >/dev/null 2>&1 &");
      await eventually("the connection is open", () => box.has("held"));
      await allow(box, []);
      await box.inside("touch go");
      await eventually("it has tried again", () => box.has("done"));
      assert.match(requests(), /\/before/);
      assert.doesNotMatch(requests(), /\/after/);
    });
    await t.step(
      "a network that the host joins later is closed too, with no command run",
      async () => {
        assert.equal(await box.inside(`curl -s ${url(INTERNET.other4)}`), "internet");
        await asRoot(
          "ip link add joined type bridge; ip address add 203.0.113.12/29 dev joined noprefixroute; ip link set joined up",
        );
        try {
          await eventually(
            "the rules follow",
            async () =>
              (await inNamespace(box, "nft", "list", "ruleset")).includes("203.0.113.8/29"),
          );
          assert.deepEqual(
            await box.reach([url(INTERNET.other4)]),
            all([url(INTERNET.other4)], "refused"),
          );
          await box.ok("up");
        } finally {
          await asRoot("ip link delete joined");
        }
      },
    );
    assert.equal(box.record().running.main.id, container, "none of this needed a new container");
  },
);

testOn(
  PAIR,
  "if the rules are gone or changed, or the engine restarts things, nothing gets out",
  async () => {
    await using box = await project();
    const closed = all([url(LAN.neighbour)], "refused");
    for (const tampering of ["flush ruleset", "insert rule inet fence output accept"]) {
      await box.ok("up");
      await inNamespace(box, "nft", tampering);
      assert.equal(
        await box.engine("exec", box.record().containers.main, "curl", "-s", url(LAN.neighbour)),
        "lan",
      );
      assert.equal((await box.json("status")).network.firewall, "missing");
      await box.fails("run touch ran", 125, /firewall rules were removed or changed/);
      assert.ok(!box.has("ran"));
      assert.equal((await box.json("status")).state, "stopped");
    }
    assert.deepEqual(await box.reach(Object.keys(closed)), closed);

    const { main, holder } = box.record().containers;
    const runtime = ENGINE === "podman" ? ["--runtime=runc"] : [];
    for (const names of [[main], [holder, main]]) {
      const restart = await box.exec([ENGINE, ...runtime, "restart", "-t", "0", ...names]);
      assert.notEqual(restart.code, 0);
      const { stdout } = await box.exec([
        ENGINE,
        "exec",
        main,
        "curl",
        "-s",
        "-m",
        "3",
        url(LAN.neighbour),
      ]);
      assert.doesNotMatch(stdout, /^lan/);
    }
    assert.deepEqual(await box.reach([url("www.test"), ...Object.keys(closed)]), {
      [url("www.test")]: "internet",
      ...closed,
    });
  },
);

testOn(PAIR, "if the rules cannot be loaded, nothing runs and nothing is left", async () => {
  await using box = await project();
  // The helper container's nft is the one in /usr, so that is the one to break.
  for (const body of ["echo 'Error: syntax error' >&2; exit 1", "cat >/dev/null"]) {
    box.write({ "../nft": `#!/bin/sh\n${body}\n` });
    await asRoot('mount --bind "$1" /usr/sbin/nft', box.path("../nft"));
    try {
      await box.fails("run touch ran", 125, /could not load the firewall, so nothing was run/);
    } finally {
      await asRoot("umount -l /usr/sbin/nft");
    }
    assert.ok(!box.has("ran"));
    assert.deepEqual(await box.containers(), []);
  }
  const helper = await box.json("net helper status");
  assert.deepEqual([helper.installed, helper.method], [
    true,
    SETUP === "docker-member" ? "helper" : "nsenter",
  ]);
});

testOn(
  PAIR,
  "names resolve through a stub on the host's loopback, as with a VPN's split DNS",
  async () => {
    using _ = replaced("/etc/resolv.conf", `nameserver ${STUB_RESOLVER}\n`);
    await using box = await trusted({
      "sandbox.toml": 'network.lan-access = ["${sandbox:HOST_IP}:8080"]',
    });
    const [vpn, nas, host] = [url("vpn.test"), url("nas.test"), url("host.docker.internal", 8080)];
    assert.deepEqual(await box.reach([vpn, nas, host]), {
      [vpn]: "internet",
      [nas]: "refused",
      [host]: "host",
    });
  },
);

testOn(PAIR, "root inside can neither touch the rules nor name a new resolver", async () => {
  await using box = await trusted({ "sandbox.toml": 'user = "root"' });
  assert.equal(await box.inside("nft flush ruleset 2>/dev/null || echo refused"), "refused");
  await box.inside(`echo nameserver ${LAN.neighbour} >/etc/resolv.conf`);
  await box.ok("stop");
  await box.ok("up");
  assert.doesNotMatch(await inNamespace(box, "nft", "list", "ruleset"), new RegExp(LAN.neighbour));
});
