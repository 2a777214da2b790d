import assert from "node:assert/strict";
import {
  asRoot,
  ENGINE,
  eventually,
  LAN,
  project,
  replaced,
  requests,
  trusted,
  UID,
} from "../lab/mod.ts";
import { PAIR, ROOTS, slowOn, testOn } from "../lab/setups.ts";

testOn(
  ["docker-member", ...slowOn("podman-rootless")],
  "with no config: run, stop, start again and down, in a folder with an odd name",
  async () => {
    await using box = await project({ "sub/file": "" }, { name: `a b, "c": d='é'` });
    const first = await box.sandbox(["run", "git", "status", "--short", "--branch"]);
    assert.equal(first.stdout, "## main");
    assert.match(first.stderr, /^Creating a sandbox/);
    assert.equal(
      await box.inside("mkdir made; echo x >made/file; echo kept >~/note; pwd; id -u"),
      `${box.root}\n${UID}`,
    );
    assert.equal(Deno.statSync(box.path("made/file")).uid, UID);
    assert.equal(await box.inside("pwd", { cwd: box.path("sub") }), box.path("sub"));
    await box.host("rm -r made");

    const status = await box.json("status");
    assert.deepEqual([status.state, status.runtime, status.network.firewall], [
      "running",
      ENGINE,
      "loaded",
    ]);
    assert.deepEqual(
      (await box.json("ls")).sandboxes.map((it) => [it.project, it.state, it.branch]),
      [[box.root, "running", "main"]],
    );

    const supervisor = box.supervisor();
    await box.inside(
      `sh -c 'trap "touch graceful; exit" TERM; while :; do sleep 0.1; done' >/dev/null 2>&1 &`,
    );
    assert.deepEqual(await box.json("stop"), { stopped: true });
    assert.ok(box.has("graceful"), "a stop sends TERM first");
    assert.equal((await box.json("status")).state, "stopped");
    await eventually(
      "the supervisor has ended",
      async () => await asRoot(`[ -d /proc/${supervisor} ] || echo gone`),
    );
    await box.ok("start");
    assert.equal(await box.inside("cat ~/note"), "kept");

    assert.deepEqual(await box.json("clear"), { removed: true });
    assert.deepEqual(await box.containers(), []);
    assert.deepEqual(await box.json("down"), { removed: false });
    assert.equal((await box.json("status")).state, "absent");
  },
);

testOn(ROOTS, "streams, exit codes and signals are the command's own", async (t) => {
  await using box = await project();
  const isRunning = async (marker) => await asRoot(`pgrep -xf "sleep ${marker}" || true`) !== "";

  await t.step("pipes carry every byte", async () => {
    const input = Uint8Array.from(
      { length: 3_000_000 },
      (_, index) => (index * 7919 + (index >> 8)) % 256,
    );
    const { bytes, stderr } = await box.sandbox(["-q", "run", "sh", "-c", "cat; echo apart >&2"], {
      input,
    });
    assert.ok(bytes.length === input.length && bytes.every((byte, index) => byte === input[index]));
    assert.equal(stderr, "apart");
  });
  await t.step("arguments and codes pass through", async () => {
    const odd = ["--json", "-q", "a b", "$HOME", "'", ""];
    assert.equal(
      await box.ok(["run", "printf", "[%s]", ...odd]),
      odd.map((it) => `[${it}]`).join(""),
    );
    assert.equal((await box.sandbox(["run", "--", "sh", "-c", "exit 42"])).code, 42);
    assert.equal((await box.sandbox("run no-such-program")).code, 127);
    assert.equal(await box.ok("visit", { input: "echo $((6 * 7))" }), "42");
  });
  await t.step("a signal to the CLI reaches the command", async () => {
    const child = box.spawn([
      "sandbox",
      "run",
      "sh",
      "-c",
      "trap 'exit 7' TERM; sleep 7001 & wait",
    ]);
    await eventually("it runs", () => isRunning(7001));
    child.kill("SIGTERM");
    await child.stdin.close();
    assert.equal((await child.output()).code, 7);
  });
  await t.step("killing the CLI ends its command, and no other", async () => {
    await box.inside("sleep 7003 >/dev/null 2>&1 &");
    const child = box.spawn([
      "sandbox",
      "run",
      "env",
      "-i",
      "sh",
      "-c",
      "trap '' HUP TERM; sleep 7002 & wait",
    ]);
    await eventually("it runs", () => isRunning(7002));
    child.kill("SIGKILL");
    await child.stdin.close();
    await child.output();
    await eventually("it has ended", async () => !await isRunning(7002));
    assert.ok(await isRunning(7003));
  });
});

testOn(PAIR, "nothing of the host's environment comes in but the terminal and locale", async () => {
  const proxies = JSON.stringify({
    proxies: { default: { httpsProxy: "http://u:made-up@127.0.0.1:9" } },
  });
  await using box = await project({
    "../docker/config.json": proxies,
    "../subscription": "made-up",
  });
  using _ = replaced(
    "/etc/containers/mounts.conf",
    `${box.folder}/subscription:/run/secrets/key\n`,
  );
  const env = {
    API_KEY: "made-up",
    ftp_proxy: "http://u:made-up@127.0.0.1:9",
    LC_TIME: "C",
    DOCKER_CONFIG: `${box.folder}/docker`,
  };
  const names =
    (await box.inside("env | cut -d= -f1; ls /run/secrets 2>/dev/null || true", { env })).split(
      "\n",
    );
  const usual = ["HOME", "HOSTNAME", "LOGNAME", "PATH", "PWD", "USER", "container"];
  // Which of these it gets depends on the version of node.
  usual.push("NODE_EXTRA_CA_CERTS", "NODE_OPTIONS", "NODE_USE_SYSTEM_CA");
  assert.deepEqual(names.filter((name) => !usual.includes(name)).sort(), [
    "DENO_TLS_CA_STORE",
    "GIT_ASKPASS",
    "GIT_SSH",
    "GIT_TEMPLATE_DIR",
    "IS_SANDBOX",
    "LANG",
    "LC_TIME",
    "NPM_CONFIG_PREFIX",
    "REQUESTS_CA_BUNDLE",
    "SSL_CERT_FILE",
    "TERM",
    "TZ",
    "UV_LINK_MODE",
    "pnpm_config_store_dir",
  ]);
  assert.doesNotMatch(await box.engine("inspect", box.record().containers.main), /u:made-up/);
});

testOn(
  PAIR,
  "root's files are the user's, and set-up runs behind the firewall until it succeeds",
  async () => {
    await using box = await trusted({
      "sandbox.toml": `user = "root"
      [commands]
      up = "curl -s ${LAN.neighbour}/from-set-up; curl -s www.test >>log; test -e ready"
      start = ["mkdir -p by-root; echo started >>by-root/log"]`,
    });
    await box.fails("run touch ran", 125, /commands.up failed with status 1/);
    assert.ok(!box.has("ran"));
    box.write({ ready: "" });
    assert.equal(await box.inside("id -u; echo x >by-root/file"), "0");
    await box.ok("stop");
    await box.ok("up");
    assert.deepEqual([box.read("log"), box.read("by-root/log")], [
      "internetinternet",
      "started\nstarted\n",
    ]);
    assert.doesNotMatch(requests(), /from-set-up/);
    await box.host("echo more >>by-root/file; rm -r by-root");
  },
);

testOn(
  ["docker-member", ...slowOn("podman-rootless", "podman-root")],
  "selftest passes, skips nothing, leaves nothing and takes nothing away",
  async () => {
    await using box = await project();
    await box.ok("up");
    await box.ok("stop");
    const all = async () => (await box.engine("ps", "--all", "--quiet")).split("\n");
    const folders = () =>
      box.host('ls "$XDG_STATE_HOME/sandbox/sandboxes"; ls "$TMPDIR" | grep selftest || true');
    const [own, before, ownFolder] = [await box.containers(), await all(), await folders()];
    assert.ok(own.length && !ownFolder.includes("\n"));
    const checks = await box.selftest(["--junit", box.path("report.xml")], {
      cwd: "/",
    });
    assert.deepEqual(checks.filter(({ status }) => status !== "pass"), []);
    assert.ok(checks.length >= 40);
    assert.equal(box.read("report.xml").match(/<testcase /g).length, checks.length);
    // An earlier test's helper container may have been on its way out.
    assert.deepEqual((await all()).filter((id) => !before.includes(id)), []);
    assert.deepEqual([await box.containers(), await folders()], [own, ownFolder]);
    assert.equal((await box.json("doctor")).ready, true);
  },
);
