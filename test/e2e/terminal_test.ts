import assert from "node:assert/strict";
import { BUSYBOX, publishBusybox } from "../lab/images.ts";
import { asRoot, ENGINE, eventually, project, trusted } from "../lab/mod.ts";
import { PAIR, slowOn, testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

testOn(PAIR, "in a terminal: questions, size, resizing, Ctrl-C and Ctrl-P", async () => {
  await using box = await project({
    "sandbox.toml": 'envs.NAME = "${HOME}"\ncommands.enter = "true;"',
  });
  await using screen = await terminal(box, { columns: 100, rows: 30 });
  await screen.type("sandbox shell; echo left with $?");
  await screen.sees(/pass your variable HOME into the sandbox[^]*Allow this\?/);
  await screen.press("y");
  await screen.sees(/@devbox:\S+\/project\$/);
  await screen.type("stty size");
  await screen.sees(/^30 100$/m);
  await screen.resize(120, 40);
  await screen.type("until stty size | grep 40; do sleep 0.1; done");
  await screen.sees(/^40 120$/m);

  await screen.type("echo asleep; sleep 1000");
  await screen.sees(/^asleep$/m);
  await screen.press("C-c");
  await screen.type("echo awake $((n += 1))");
  await screen.sees(/^awake 1$/m);
  await screen.press("C-p");
  await screen.sees(/^awake 1\n.*echo awake/m);
  await screen.press("Enter");
  await screen.type("exit 3");
  await screen.sees(/^left with 3$/m);

  await screen.type(
    `sandbox run sh -c 'trap "echo caught; exit" INT; echo piped; sleep 1000' | (trap '' INT; cat)`,
  );
  await screen.sees(/^piped$/m);
  await screen.press("C-c");
  await screen.sees(/caught\nhost\$/);
  assert.equal((await box.json("status")).state, "running");

  box.write({ "sandbox.toml": 'workspace.path = "/app"' });
  await screen.type("clear; sandbox run pwd; echo ended with $?");
  await screen.sees(/workspace.path: host -> \/app[^]*Recreate the container\?/);
  await screen.press("y");
  await screen.sees(/^\/app\nended with 0/m);
});

const stateOf = (marker) =>
  asRoot(`for pid in $(pgrep -xf "sleep ${marker}"); do ps -o state= -p $pid || true; done`);
const becomes = (marker, state) =>
  eventually(`sleep ${marker} is "${state}"`, async () => await stateOf(marker) === state);

testOn(
  ["docker-member", ...slowOn("podman-rootless")],
  "Ctrl-Z and fg, and the terminal is left as it was found",
  async (t) => {
    await publishBusybox();
    await using box = await trusted({
      // docker's turn is an image with nothing but busybox.
      "sandbox.toml": ENGINE === "docker" ? `image = "${BUSYBOX}"` : "",
      "raw": `#!/bin/sh
      stty raw -echo; echo raw now; head -c 1 >/dev/null
      stty sane; kill -s STOP 0; stty raw -echo; echo raw again
      key=$(head -c 1 | od -An -tx1); stty sane; echo "got$key at $(stty size)"; exit 148`,
      "full": `#!/bin/sh
      printf '\\033[?1049h\\033[?25l\\033[?1003h\\033[?1006h\\033[?1h\\033[?2004hfull screen'
      exec sleep $1`,
    });
    await box.ok("up");
    await using screen = await terminal(box);
    const found = await screen.modes();

    await t.step("a program that the terminal stops", async () => {
      await screen.type("clear; sandbox run sleep 7101");
      await becomes(7101, "S");
      for (const stops of [/Stopped/, /Stopped[^]*Stopped/]) {
        await screen.press("C-z");
        await screen.sees(stops);
        await becomes(7101, "T");
        assert.deepEqual(await screen.modes(), found);
        await screen.type("fg");
        await becomes(7101, "S");
      }
      await screen.press("C-c");
      await screen.sees(/sleep 7101\s+(\^C)?host\$\s*$/);
      await screen.type("echo ended with $?");
      await screen.sees(/ended with 130/);
    });

    await t.step("a program that stops itself gets its keys and the new size after", async () => {
      await screen.type("clear; sandbox run ./raw");
      await screen.sees(/raw now/);
      await screen.press("C-z");
      await screen.sees(/Stopped/);
      await screen.resize(90, 25);
      await screen.type("fg; echo ended with $?");
      await screen.sees(/raw again/);
      await screen.press("C-c");
      await screen.sees(/got 03 at 25 90\s+ended with 148/);
      await screen.resize(100, 30);
    });

    await t.step("a program in a pipeline, and one that is killed while suspended", async () => {
      const ofShell = async (command) => asRoot(`${command} ${await screen.shell()} || true`);
      const shellIsBack = () =>
        eventually(
          "the shell has the terminal",
          async () => (await ofShell("ps -o stat= -p")).includes("+"),
        );
      for (const [marker, rest] of [[7102, "| cat"], [7103, "</dev/null"], [7104, ""]]) {
        await screen.type(`clear; sandbox run sleep ${marker} ${rest}`);
        await becomes(marker, "S");
        await screen.press("C-z");
        await shellIsBack();
        await becomes(marker, "T");
        await screen.type("fg");
        await becomes(marker, "S");
        await screen.press("C-z");
        await shellIsBack();
        await screen.type("kill %%");
        await becomes(marker, "");
        await eventually("the job has ended", async () => !await ofShell("pgrep -P"));
      }
    });

    await t.step("the CLI is killed", async () => {
      await using other = await terminal(box);
      await other.type("sandbox run sh -c 'trap \"\" HUP TERM; sleep 7105; true'");
      await becomes(7105, "S");
      const shell = await other.shell();
      Deno.kill(Number(await asRoot(`pgrep -P ${shell}`)), "SIGKILL");
      await becomes(7105, "");
    });

    await t.step("the sandbox ends under a full-screen program", async () => {
      await screen.type("clear; echo before; sandbox run ./full 7106; echo ended with $?");
      await screen.sees(/full screen/);
      await box.ok("stop");
      await screen.sees(
        /^before\nerror: the sandbox stopped while the command ran\nended with 125/m,
      );
      assert.deepEqual(await screen.modes(), found);
    });
  },
);
