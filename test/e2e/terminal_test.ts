import assert from "node:assert/strict";
import { project } from "../lab/mod.ts";
import { PAIR, testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

testOn(PAIR, "in a terminal: questions, size, resizing, Ctrl-C and Ctrl-P", async () => {
  await using box = await project({
    "sandbox.toml": 'envs.NAME = "${HOME}"\ncommands.enter = "true;"',
  });
  await using screen = await terminal(box, { columns: 100, rows: 30 });
  await screen.type("sandbox shell; echo left with $?");
  await screen.sees(/pass your variable HOME into the sandbox[^]*Allow this\?/);
  await screen.press("y");
  await screen.sees(/@devbox:\/workspace\$/);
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
  await screen.sees(/workspace.path: \/workspace -> \/app[^]*Recreate the container\?/);
  await screen.press("y");
  await screen.sees(/^\/app\nended with 0/m);
});
