/** The main job on engines and hosts as people have them. */

import assert from "node:assert/strict";
import { join } from "node:path";
import {
  asRoot,
  ENGINE,
  eventually,
  FIXTURES,
  LAB,
  LAN,
  LOOPBACK_PORT,
  project,
  replaced,
  SETUP,
  STUB_RESOLVER,
  trusted,
} from "../lab/mod.ts";
import { message, modelApi } from "../lab/model_api.ts";
import { slowOn, testOn, testOnlyOn } from "../lab/setups.ts";

const HOST_RULE = (port) => `network.lan-access = ["\${sandbox:HOST_IP}:${port}"]`;

async function undoing(script, undo) {
  await asRoot(script);
  return { [Symbol.asyncDispose]: () => asRoot(undo) };
}

testOn(
  ["podman-rootless-trixie", ...slowOn("docker-rootless-trixie")],
  "the real claude runs with a key that stays outside, and selftest passes",
  async () => {
    await using box = await project();
    const input = { command: "env >seen" };
    using api = await modelApi(box.folder, ({ body }) => {
      const canRun = body.tools?.length && !JSON.stringify(body).includes('"tool_result"');
      return message(canRun ? { name: "Bash", input } : "Finished.");
    });
    const env = {
      ...api.env,
      PATH: `${FIXTURES}/node/bin:${LAB}/bin:/usr/bin:/bin`,
      ANTHROPIC_BASE_URL: api.url,
      ANTHROPIC_API_KEY: "sk-made-up",
    };
    const flags = "--allowedTools Bash --permission-mode acceptEdits";
    assert.match(await box.ok(`run claude ${flags} -p Go`, { env }), /Finished/);
    assert.equal(api.requests.at(-1).headers["x-api-key"], "sk-made-up");
    assert.match(box.read("seen"), /^ANTHROPIC_API_KEY=stand-in/m);
    assert.deepEqual(await box.sandbox("run true").then(({ code, stderr }) => [code, stderr]), [
      0,
      "",
    ]);

    const checks = await box.selftest();
    assert.deepEqual(
      checks.filter(({ status }) => status !== "pass").map(({ id }) => id),
      // rootlesskit gives it no IPv6.
      SETUP === "docker-rootless" ? ["lan-ipv6"] : [],
    );
  },
);

testOn(
  ["podman-rootless-trixie"],
  "a router outside the host's prefix is closed, and never leads to the host's loopback",
  async () => {
    const router = "2001:db8:99::1";
    await using _ = await undoing(
      `ip -n lan address add ${router}/128 dev eth0; ip route add ${router} dev eth0
      ip -6 route replace default via ${router}`,
      `ip -6 route replace default via ${LAN.onLink6}; ip route del ${router} dev eth0
      ip -n lan address del ${router}/128 dev eth0`,
    );
    await using own = Deno.serve(
      { hostname: "::1", port: LOOPBACK_PORT, onListen() {} },
      () => new Response("loopback"),
    );
    const [real, mapped] = [`[${router}]`, `[${router}]:${own.addr.port}`];
    await using box = await project({ "sandbox.toml": "" });
    assert.deepEqual(await box.reach([real, mapped]), { [real]: "refused", [mapped]: "refused" });
    assert.equal(await box.inside(`curl -gs ${real} || echo refused`), "refused");
    box.write({ "sandbox.toml": `network.lan-access = ["${router}"]` });
    await box.ok("trust --yes");
    assert.deepEqual(await box.reach([real, mapped]), { [real]: "lan", [mapped]: "refused" });

    box.write({ "sandbox.toml": 'network.mode = "audit"' });
    assert.equal(
      await box.ok(["run", "--rebuild", "sh", "-c", `curl -gs ${real} || echo no`]),
      "no",
    );
  },
);

testOnlyOn(
  ["podman-rootless", "podman-rootless-trixie"],
  "started offline, lan-access still leads to the host",
  async () => {
    await using _ = await undoing(
      `ip route save >${LAB}/routes4; ip -6 route save >${LAB}/routes6
      ip route flush dev eth0; ip -6 route flush dev eth0`,
      `for pass in 1 2; do for v in 4 6; do ip -$v route restore <${LAB}/routes$v || :; done; done`,
    );
    await using box = await trusted({ "sandbox.toml": HOST_RULE(LOOPBACK_PORT) });
    const [open, closed] = [LOOPBACK_PORT, 8080].map((port) => `host.docker.internal:${port}`);
    assert.deepEqual(await box.reach([open, closed]), { [open]: "host", [closed]: "refused" });
  },
);

testOnlyOn(["docker-rootless-trixie"], "HOST_IP follows the host to a new address", async () => {
  await using box = await trusted({ "sandbox.toml": HOST_RULE(8080) });
  const [open, closed] = [8080, 8081].map((port) => `host.docker.internal:${port}`);
  const expected = { [open]: "host", [closed]: "refused", "10.0.2.2:8080": "refused" };
  assert.deepEqual(await box.reach(Object.keys(expected)), expected);
  await using _ = await undoing(
    "ip address del 192.168.77.2/24 dev eth0",
    `ip address add 192.168.77.2/24 dev eth0; ip route replace default via ${LAN.router}`,
  );
  assert.deepEqual(await box.reach(Object.keys(expected)), expected);
});

testOnlyOn(
  ["docker-member-trixie"],
  "names resolve with a stub on the host and a daemon that has a resolver of its own",
  async () => {
    const restart = async (...flags) => {
      const pid = Number(Deno.readTextFileSync("/run/docker.pid"));
      Deno.kill(pid, "SIGTERM");
      await eventually("dockerd has ended", () => asRoot(`[ -d /proc/${pid} ] || echo gone`));
      await asRoot('"$@"', join(import.meta.dirname, "../lab/start_docker"), ...flags);
    };
    try {
      using _ = replaced("/etc/resolv.conf", `nameserver ${STUB_RESOLVER}\n`);
      await restart("--dns", LAN.neighbour);
      await using box = await project();
      assert.deepEqual(await box.reach(["www.test", LAN.neighbour]), {
        "www.test": "internet",
        [LAN.neighbour]: "refused",
      });
    } finally {
      await restart();
    }
  },
);

testOn(
  ["docker-rootless-trixie"],
  "a sandbox stays with its engine, wherever the terminal points later",
  async () => {
    await using box = await project();
    const elsewhere = ENGINE === "docker"
      ? [{ DOCKER_CONTEXT: "gone", DOCKER_HOST: "" }, {
        DOCKER_HOST: `unix://${LAB}/none`,
        DOCKER_TLS_VERIFY: "1",
      }]
      : [{ XDG_DATA_HOME: `${box.folder}/other` }, { CONTAINER_HOST: `unix://${LAB}/none` }];
    if (SETUP === "docker-root") {
      await box.engine("context", "create", "brief", "--docker", "host=unix:///run/docker.sock");
      await box.ok("up", { env: { DOCKER_CONTEXT: "brief" } });
      await box.engine("context", "rm", "brief");
    } else await box.ok("up");
    for (const env of elsewhere) {
      assert.equal(await box.inside("echo here", { env }), "here");
      assert.equal((await box.json("status", { env })).state, "running");
      assert.deepEqual((await box.json("ls", { env })).sandboxes.map(({ state }) => state), [
        "running",
      ]);
    }
    await box.ok("up --rebuild", { env: elsewhere[0] });
    assert.equal((await box.containers()).length, 2);
    await box.ok("down", { env: elsewhere[0] });
    assert.deepEqual(await box.containers(), []);
  },
);

testOn(
  ["docker-member", ...slowOn("podman-rootless-trixie")],
  "in every network mode it knows its own name, and has room in /dev/shm and the user's time",
  async () => {
    await using box = await project({ "../config/sandbox/config.toml": "" });
    const script =
      `getent hosts "$(uname -n)" >/dev/null; df -m /dev/shm | awk 'NR == 2 { print $2 }'
      date -d @0 +%H:%M; echo "$LC_PAPER"`;
    const seen = (mode, env) =>
      box.ok(["run", "--rebuild", "--network", mode, "sh", "-ec", script], { env });
    for (const mode of ["default", "filter"]) {
      assert.equal(await seen(mode, { TZ: "Asia/Kolkata", LC_PAPER: "C" }), "1024\n05:30\nC");
    }
    await using _ = await undoing(
      "mv /etc/localtime /etc/localtime.was; ln -s ../usr/share/zoneinfo/Asia/Tokyo /etc/localtime",
      "mv /etc/localtime.was /etc/localtime",
    );
    box.write({ "../config/sandbox/config.toml": 'resources.shm = "256m"' });
    assert.equal(await seen("none"), "256\n09:00");
  },
);

testOn(
  slowOn("podman-root", "docker-member-trixie"),
  "any character of a path survives every engine argument",
  async () => {
    const name = ` Acme, Inc: a=b "q" 'r' $x \\n\t\né%s{{.}}* `;
    for (const config of ["", 'workspace.exclude = [".env"]', 'workspace.mode = "snapshot"']) {
      await using box = await project({ "sandbox.toml": config }, { name });
      assert.equal(await box.inside("cat README"), "hello");
      const { containers, binds } = box.record();
      const [container] = JSON.parse(await box.engine("inspect", containers.main));
      assert.equal(container.Config.Labels["sandbox.project"], box.root);
      for (const { source } of binds.filter((it) => it.isVolume)) {
        const [{ Labels }] = JSON.parse(await box.engine("volume", "inspect", source));
        assert.equal(Labels["sandbox.project"], box.root);
      }
      await box.ok("down");
    }
  },
);

testOn(["docker-member-trixie"], "doctor finds out by trying", async () => {
  await using box = await project({}, { git: false });
  const lacks = async () => {
    const { code, stdout } = await box.sandbox("doctor --json");
    const { ready, findings } = JSON.parse(stdout);
    assert.equal(code, ready ? 0 : 1);
    return findings.filter(({ status }) => status === "lack");
  };
  // An nft that is there, and takes the plain rules, but not the gateway's.
  box.write({
    "../nft": `#!/bin/bash
      [ "$1" != -f ] || { rules=$(cat); [[ $rules != *dnat* ]] || { echo no nat here >&2; exit 1; }; }
      exec /usr/sbin/rtacct "$@" <<<"$rules"`,
  });
  {
    await using _ = await undoing(
      `cp /usr/sbin/nft ${box.folder}/real; mount --bind ${box.folder}/real /usr/sbin/rtacct
      mount --bind ${box.folder}/nft /usr/sbin/nft`,
      "umount -l /usr/sbin/nft /usr/sbin/rtacct",
    );
    const [only, ...others] = await lacks();
    assert.deepEqual([only.id, others], ["gateway", []]);
    assert.match(only.detail, /no nat here/);
    assert.doesNotMatch(only.detail + only.remedy, /doctor/);
  }
  if (ENGINE === "podman") {
    await asRoot("chmod 600 /dev/net/tun");
    const [{ remedy }] = await lacks();
    await asRoot(remedy.replace(/^sudo /, ""));
  }
  assert.deepEqual(await lacks(), []);
});
