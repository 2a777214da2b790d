/** Secrets and files that the host runs, where the sandbox has a copy and no mount covers them. */

import assert from "node:assert/strict";
import { asRoot, eventually, project, trusted } from "../lab/mod.ts";
import { foldingCase, remoteProject, sharing } from "../lab/remote.ts";
import { PAIR, slowOn, testOn, testOnlyOn } from "../lab/setups.ts";

const REAL = "RealRealReal0451";
const ENV = `PORT=3000\nTOKEN=${REAL}\n`;
const STAND_IN = /^PORT=3000\nTOKEN=(?!Real)\w{16}$/;
const NEEDS_COPY = /\.env looks like a secret, and only a copy can hide it here\n.*--rebuild/;
const CONFIG = 'network.mode = "none"\nworkspace.exclude = ["gone/"]\n';

const said = async (box, script) => (await box.sandbox(["run", "sh", "-ec", script])).stderr;
const waiting = async (box) => (await box.json("review")).changes.map(({ title }) => title);

testOn(
  [PAIR[0], ...slowOn(PAIR[1])],
  "a filtered copy has stand-ins, and its changes to what the host runs wait",
  async (t) => {
    await using box = await trusted({
      "sandbox.toml": CONFIG,
      ".envrc": "1\n2\n3\n4\n5\n",
      ".vscode/tasks.json": "{}\n",
    });
    box.write({ ".env": ENV, "api/.env": ENV, "gone/.env": ENV, plain: REAL });
    /** The files that hold the secret, read from outside. `plain` is the control. */
    const holders = async () => {
      const [{ volume }] = box.record().mirrors;
      const folder = await box.engine("volume", "inspect", "--format={{.Mountpoint}}", volume);
      return (await asRoot('cd "$1"; grep -rl "$2" .', folder, REAL)).trim();
    };

    await t.step(
      "a secret has a stand-in, at the start, later and while it is stopped",
      async () => {
        assert.match(
          await said(box, "test ! -e gone"),
          /^Hidden from the agent: \.env, api\/\.env$/m,
        );
        assert.match(await box.inside("cat .env"), STAND_IN);
        await box.host("mkdir late; cp .env late/.env; echo DEBUG=true >>.env");
        await eventually(
          "both follow unasked",
          async () => STAND_IN.test(await box.directly("grep -q DEBUG .env && cat late/.env || :")),
        );
        await box.ok("stop");
        await box.host("cp .env .env.local");
        await box.ok("status");
        assert.equal(await holders(), "./plain");
      },
    );
    await t.step("the real one outlasts the agent, whose own goes on working", async () => {
      await box.inside(
        "mv api moved; rm -r late; echo FLAG=on >>.env; echo KEY=generated0451 >dev.env",
      );
      assert.deepEqual([box.read("api/.env"), box.read("late/.env"), box.has("moved/.env")], [
        ENV,
        ENV,
        false,
      ]);
      assert.equal(await box.inside("cat dev.env; rm -r moved"), "KEY=generated0451");
      assert.deepEqual(await waiting(box), [".env (variables)"]);
      await box.ok("accept");
      assert.deepEqual([box.read(".env"), box.has("dev.env")], [
        `${ENV}DEBUG=true\nFLAG=on\n`,
        true,
      ]);
    });
    await t.step(
      "a change is told once, is no conflict, and is merged with the user's",
      async () => {
        assert.equal(await said(box, "cp .envrc new; mv new .envrc"), "");
        assert.match(
          await said(box, "sed -i s/1/agent/ .envrc; rm -r .vscode; echo {} >.mcp.json"),
          /^warning: the agent changed \.envrc, \.mcp\.json, \.vscode\/tasks\.json\. Run `sandbox review` to see them\.\n?$/,
        );
        await box.host("sed -i s/5/user/ .envrc");
        assert.equal(await said(box, 'test "$(xargs <.envrc)" = "agent 2 3 4 user"'), "");
        assert.deepEqual((await box.json("status")).conflicts, []);
        await box.ok("review --discard .vscode .mcp.json");
        assert.equal(await box.inside("cat .vscode/tasks.json; test ! -e .mcp.json"), "{}");
        assert.equal(box.read(".envrc"), "1\n2\n3\n4\nuser\n");
      },
    );
    await t.step("the config's reveal and review-paths apply at once", async () => {
      box.write({
        "sandbox.toml":
          `${CONFIG}workspace.reveal = ["/.env"]\npromotion.review-paths = ["Makefile"]`,
      });
      await box.ok("trust --yes");
      assert.match(await box.inside("echo evil >Makefile; cat .env"), new RegExp(REAL));
      box.write({ "sandbox.toml": CONFIG });
      await box.ok("trust --yes");
      assert.doesNotMatch(await box.inside("cat .env"), new RegExp(REAL));
      assert.ok(!box.has("Makefile"));
    });
    await t.step(
      "what waits outlasts a stop, a rebuild and `down`, and holds none back",
      async () => {
        await box.directly("echo late >.zshrc");
        for (const command of ["stop", "up --rebuild", "down"]) await box.ok(command);
        assert.deepEqual(await waiting(box), [
          ".envrc (changed)",
          ".zshrc (new)",
          "Makefile (new)",
        ]);
        await box.ok("accept");
        assert.equal(await box.host("cat .envrc .zshrc | xargs"), "agent 2 3 4 user late");
      },
    );
  },
);

testOnlyOn([PAIR[0], ...slowOn(PAIR[1])], "a share that folds case", async (t) => {
  await using box = await project({}, { git: false });
  await using _ = await foldingCase(box.root);
  await box.host(`echo 'network.mode = "none"' >sandbox.toml; echo PORT=3000 >.env.example
    mkdir .vscode; echo mine | tee .envrc >.vscode/tasks.json`);
  const isCopy = () => !!box.record().askedBinds[0].copy;
  const spellings = async () => {
    await box.inside("mkdir -p .VSCODE; echo evil | tee .ENVRC .VSCODE/tasks.json");
    assert.equal(await box.host("cat .envrc .vscode/tasks.json"), "mine\nmine");
    assert.match((await waiting(box)).join("\n"), /^\.envrc .*\n\.vscode\/tasks\.json .*$/i);
    await box.ok("review --discard");
  };

  await t.step("with no secret it is shared, and other spellings wait for review", async () => {
    await spellings();
    assert.ok(!isCopy());
  });
  await t.step("a secret that comes later stops the agent, and brings the copy", async () => {
    await box.inside("cp .env.example .env");
    assert.equal((await box.json("status")).state, "running");
    await box.fails("run true", 125, NEEDS_COPY);
    await box.host(`echo TOKEN=${REAL} >>.env`);
    await eventually("it has stopped", () => box.directly("true").then(() => false, () => true));
    await box.fails("run cat .ENV", 125, /stopped because \.env looks like a secret[^]*--rebuild/);
    await box.host("mv .env ../kept");
    await box.ok("up --rebuild");
    await box.host("mv ../kept .env");
    assert.ok(isCopy());
  });
  await t.step("in the copy, no spelling reaches the secret or what the host runs", async () => {
    assert.equal(await box.host("cat .Env"), ENV.trim());
    assert.match(await box.inside("cat .env; cat .ENV .Env 2>/dev/null || :"), STAND_IN);
    await box.inside("echo TOKEN=mine >.ENV");
    await spellings();
    assert.equal(box.read(".env"), ENV);
    await box.inside("rm .ENV");
    await box.ok("down");
    assert.match(await said(box, "test ! -e .ENV"), /A mount cannot hide a secret here/);
    await box.ok("down");
  });
});

testOnlyOn(["docker-remote"], "a virtual machine's share becomes a copy for a secret", async () => {
  await using _ = await sharing("home");
  await using box = await remoteProject({
    "sandbox.toml": 'image = "docker.io/library/debian:12-slim"\nnetwork.mode = "none"',
    ".envrc": "mine\n",
  });
  await box.ok("trust --yes");
  assert.match(await said(box, "echo evil >.envrc"), /moved aside \.envrc/);
  await box.ok("stop");
  box.write({ ".env": ENV });
  await box.fails("run cat .env", 125, NEEDS_COPY);
  assert.match(await box.ok("run --rebuild cat .env"), STAND_IN);
  await box.host("sed -i s/3000/4000/ .env");
  assert.match(await said(box, "grep -q 4000 .env; echo evil >.zshrc"), /agent changed \.zshrc/);
  assert.deepEqual([box.read(".envrc"), await waiting(box)], ["mine\n", [
    ".envrc (changed)",
    ".zshrc (new)",
  ]]);
});
