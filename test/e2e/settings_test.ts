import assert from "node:assert/strict";
import { BUSYBOX, publishBusybox } from "../lab/images.ts";
import {
  asRoot,
  eventually,
  HOST,
  LAN,
  project,
  requests,
  SETUP,
  trusted,
  UID,
} from "../lab/mod.ts";
import { ALL, testOn } from "../lab/setups.ts";

testOn(["docker-member"], "an Alcatraz project works as it is", async (t) => {
  await using box = await project({
    ".alca.toml": `image = "host"
      workdir = "/src"
      extends = [".alca.base.toml"]
      includes = [".alca.*local.toml"]
      mounts = ["../docs:/docs:ro", { source = "$CACHES/npm", target = "/src/cache" }]
      caps = ["net_bind_service"]
      commands.enter = { command = "export TWO=2;", append = true }
      [envs]
      FIXED = "\${TOKEN}"
      FRESH = { value = "\${TOKEN}", override_on_enter = true }
      LD_PRELOAD = ""
      LANG = "POSIX"
      [network]
      ports = ["9001:8000", { port = 8001, hostPort = 9002, hostIp = "127.0.0.1" }, "9003:8003/udp"]`,
    ".alca.base.toml":
      'commands = { up = "echo base", enter = "export ONE=1;" }\nenvs.PLAIN = "two\\nlines $(id)"',
    ".alca.local.toml": 'commands.up = { command = "and local >made", append = true }',
    "../docs/manual": "read me",
    "serve.pl":
      `use IO::Socket::INET; $s = IO::Socket::INET->new(LocalPort => 8003, Proto => "udp");
      $s->send("udp inside") while $s->recv($_, 9);`,
    "index.html": "tcp inside",
  });
  Object.assign(box.env, { CACHES: `${box.folder}/caches`, TOKEN: "first-made-up" });
  await box.fails("up", 1, /run as root.*read and write .*caches\/npm.*sandbox trust --yes/s);
  await box.ok("trust --yes");

  await t.step("no value of a variable is in a plan, an argv or our state", async () => {
    const { stderr } = await box.sandbox("-v run true");
    assert.match(stderr, /--env=_ENV_FIXED/);
    const said = stderr + await box.ok("up --dry-run") + await box.ok("up --dry-run --json") +
      await box.host('find "$XDG_STATE_HOME" -type f -exec cat {} +');
    assert.doesNotMatch(said, /first-made-up/);
  });
  await t.step("commands, mounts, variables and capabilities", async () => {
    assert.equal(box.read("made"), "base and local\n");
    const script =
      `pwd; id -u; echo $ONE $TWO $FIXED $FRESH $LANG; echo "$PLAIN"; cat /docs/manual; echo
      touch /docs/new 2>/dev/null || echo read-only; touch cache/new; grep CapEff /proc/self/status`;
    assert.equal(
      await box.inside(script, { env: { TOKEN: "second" } }),
      "/src\n0\n1 2 first-made-up second POSIX\ntwo\nlines $(id)\nread me\nread-only\nCapEff:\t00000000000004eb",
    );
    assert.equal(Deno.statSync(`${box.folder}/caches/npm/new`).uid, UID);
  });
  await t.step("published ports answer, and the LAN stays closed", async () => {
    await box.inside(
      "busybox httpd -p 8000; busybox httpd -p 8001; perl serve.pl >/dev/null 2>&1 &",
    );
    const fromLan = (port) =>
      asRoot(`ip netns exec lan curl -s -m 3 ${HOST.private4}:${port} || echo closed`);
    assert.deepEqual([
      await fromLan(9001),
      await fromLan(9002),
      await asRoot("curl -s 127.0.0.1:9002"),
    ], ["tcp inside", "closed", "tcp inside"]);
    const ask =
      `ip netns exec lan bash -c 'exec 3<>/dev/udp/${HOST.private4}/9003; echo >&3; timeout 1 dd bs=64 count=1 <&3' 2>/dev/null || true`;
    assert.equal(await eventually("UDP answers", () => asRoot(ask)), "udp inside");
    assert.deepEqual(await box.reach([LAN.router]), { [LAN.router]: "refused" });
  });
  await t.step("drift is listed, and needs --rebuild without a terminal", async () => {
    box.write({
      ".alca.local.toml": 'workdir = "/app"\n[caps]\ndrop = ["ALL"]\nadd = ["DAC_OVERRIDE"]',
    });
    await box.fails("run true", 125, /workspace.path: \/src -> \/app.*commands.up: .*--rebuild/s);
    assert.equal((await box.json("status")).config.changes.length, 3);
    await box.ok("up --rebuild");
    assert.equal(
      await box.inside("pwd; grep CapBnd /proc/self/status"),
      "/app\nCapBnd:\t0000000000000002",
    );
  });
});

testOn(ALL, "resource limits are enforced or refused, never ignored", async () => {
  await using box = await project({ "sandbox.toml": '[resources]\nmemory = "256M"\ncpus = 1' });
  const isUnenforceable = SETUP === "podman-rootless" &&
    !(await box.engine("info", "--format", "{{.Host.CgroupControllers}}")).includes("memory");
  if (isUnenforceable) return void await box.fails("up", 1, /cannot enforce resources.memory/);
  const limits =
    "cd /sys/fs/cgroup; cat memory.max cpu.max memory/memory.limit_in_bytes cpu/cpu.cfs_quota_us 2>/dev/null || true";
  assert.match(await box.inside(limits), /^268435456\n100000/);
});

testOn(
  ["podman-rootless"],
  "an image is pulled, gets an account, and runs nothing of its own",
  async () => {
    await publishBusybox();
    await using box = await trusted({
      "sandbox.toml": `image = "${BUSYBOX}"\nnetwork.lan-access = ["${LAN.neighbour}:80"]`,
    });
    const { stdout, stderr } = await box.sandbox([
      "run",
      "sh",
      "-ec",
      `id -un; touch ~/a made; wget -qO- nas.test`,
    ]);
    assert.equal(stdout, `${UID ? "agent" : "root"}\nlan`, stderr);
    assert.equal(Deno.statSync(box.path("made")).uid, UID);

    const before = await box.host("git status --porcelain; ls -A .git/hooks");
    const checks = await box.selftest(["--running"]);
    const passed = checks.filter(({ status }) => status === "pass").map(({ id }) => id);
    for (const id of ["home-folder", "capabilities", "git-config", "host-closed", "lan-ipv4"]) {
      assert.ok(passed.includes(id), id);
    }
    assert.equal(await box.host("git status --porcelain; ls -A .git/hooks"), before);
    assert.doesNotMatch(requests(), /from-the-image/);
  },
);
