/** `isolation = "gvisor"`, with Debian 13's runsc. */

import assert from "node:assert/strict";
import { asRoot, eventually, FIXTURES, INTERNET, LAB, LAN, project, replaced } from "../lab/mod.ts";
import { slowOn, testOnlyOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

const GVISOR = 'isolation = "gvisor"\n';
const USER_FILE = "../config/sandbox/config.toml";

async function installRunsc() {
  await asRoot('ln -s "$1/runsc/runsc" "$2/bin/"', FIXTURES, LAB);
  return { [Symbol.dispose]: () => Deno.removeSync(`${LAB}/bin/runsc`) };
}

testOnlyOn(
  slowOn("podman-rootless-trixie"),
  "selftest follows the user's config into gVisor",
  async () => {
    await using box = await project({ [USER_FILE]: GVISOR });
    await box.fails("up", 1, /needs runsc, which is not installed\n.*apt install runsc/);
    using _ = await installRunsc();
    const checks = await box.selftest();
    assert.match(checks.find(({ id }) => id === "kernel").detail, /^gVisor's/);
    // These are about mounts that a copy does without.
    const unneeded =
      "no-own-mounts own-config secret-hidden secret-kept changes-wait nested-git new-git guard-repair";
    assert.deepEqual(
      checks.filter(({ status }) => status !== "pass").map(({ id, status }) => `${status} ${id}`),
      unneeded.split(" ").map((id) => `skip ${id}`),
    );
    box.write({ [USER_FILE]: `${GVISOR}resources.memory = "1g"` });
    await box.fails("up", 1, /under gVisor, rootless podman .* cannot enforce resources.memory/);
  },
);

testOnlyOn(["docker-member-trixie"], "docker's runsc is used only with our flags", async (t) => {
  using _runsc = await installRunsc();
  await using box = await project({ "sandbox.toml": GVISOR });
  using _config = replaced("/etc/docker/daemon.json", "{}");
  const configure = async (text) => {
    Deno.writeTextFileSync("/etc/docker/daemon.json", text);
    await asRoot('kill -s HUP "$(cat /run/docker.pid)"');
    const wanted = JSON.parse(text).runtimes["runsc-sandbox"].runtimeArgs.join(" ");
    const format = '--format={{(index .Runtimes "runsc-sandbox").Args}}';
    await eventually(
      "docker has read its config",
      async () => await box.engine("info", format) === `[${wanted}]`,
    );
  };
  let remedy;

  await t.step("the lines that the refusal gives make it start", async () => {
    const { stderr } = await box.fails("up", 1, /docker has no runtime named runsc-sandbox/);
    await configure(remedy = /^\s*\{$.*\}/ms.exec(stderr)[0]);
    assert.match(
      await box.inside("dmesg; git init -q /tmp/kept; echo work >/tmp/kept/file"),
      /Starting gVisor/,
    );
    assert.equal((await box.json("status")).isolation, "gvisor");
    assert.deepEqual(await box.reach([LAN.router, INTERNET.v4]), {
      [LAN.router]: "refused",
      [INTERNET.v4]: "internet",
    });
  });

  await t.step("the config stays the user's after a save by rename", async () => {
    await box.host("cp sandbox.toml new; mv new sandbox.toml");
    await box.inside("rm sandbox.toml; echo 'user = \"root\"' >sandbox.toml; echo back >README");
    assert.deepEqual([box.read("sandbox.toml"), box.read("README")], [GVISOR, "back\n"]);
  });

  await t.step("a restart is refused once runsc would use its own network", async () => {
    await box.ok("stop");
    await configure(remedy.replace("--network=host", "--network=sandbox"));
    await box.fails("up", 1, /runtime runsc-sandbox lacks --network=host/);
    assert.equal((await box.json("status")).state, "stopped");
  });

  await t.step("a repository in its /tmp outlasts the stop, and holds back `down`", async () => {
    await configure(remedy);
    await box.fails("down", 1, /\/tmp\/kept/);
  });
});

testOnlyOn(["podman-root"], "a terminal works under gVisor, on podman 4 too", async () => {
  using _ = await installRunsc();
  await using box = await project({ "sandbox.toml": GVISOR }, { git: false });
  await using screen = await terminal(box);
  await screen.type(
    "sandbox run --network none sh -c 'dmesg | head -1; stty size; read x'; echo got $?",
  );
  await screen.sees(/Starting gVisor...\n30 100/);
  await screen.press("C-c");
  await screen.sees(/got 130/);
  assert.doesNotMatch(await screen.screen(), /sh: \d+:/);
});
