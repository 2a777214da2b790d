import assert from "node:assert/strict";
import { eventually, project } from "../lab/mod.ts";
import { PAIR, testOn } from "../lab/setups.ts";

const KEY = "zq8Lm2Xv9Rt4Kp7Wn3Bd";
const ENV =
  `# the old one was ${KEY}\nPORT=3000\nAPI_KEY=${KEY}\nDB=postgres://app:${KEY}@localhost:5432/app\n`;

/** Everything that the agent can read in the workspace, and in the store that it is covered from. */
const READ_ALL = "grep -rsah '' /workspace/ /run/covers --exclude-dir=.git || true";

testOn(PAIR, "with no config, secrets are hidden and stay so", async (t) => {
  await using box = await project({
    ".gitignore": ".env*\n",
    "tests/fixture.pem": "-----BEGIN PRIVATE KEY-----\ntracked\n",
    "apps/web/page.ts": "",
  });
  box.write({
    ".env": ENV,
    ".env~": ENV,
    "apps/web/.env.local": `TOKEN="${KEY}"\r\n`,
    "deploy/id_ed25519": KEY,
    "conf/local.conf": `LINKED=${KEY}\n`,
    ".devcontainer/.env": `INNER=${KEY}\n`,
  });
  await box.host("ln -s conf/local.conf .env.linked; ln deploy/id_ed25519 twin");
  assert.match(await box.host("cat .env twin conf/local.conf"), new RegExp(KEY));
  const isHidden = async () => assert.doesNotMatch(await box.inside(READ_ALL), new RegExp(KEY));

  await t.step("the first start names them in one line, and the next says nothing", async () => {
    const { stdout, stderr } = await box.sandbox(
      "run cat .env deploy/id_ed25519 tests/fixture.pem",
    );
    assert.match(
      stdout,
      /^PORT=3000\nAPI_KEY=\w{20}\nDB=postgres:\/\/\w{3}:\w{20}@localhost:5432\/app\n# This file is a secret.*\n-----BEGIN PRIVATE KEY-----\ntracked$/,
    );
    assert.deepEqual(stderr.match(/^Hidden.*/gm), [
      "Hidden from the agent: .devcontainer/.env, .env, .env~, apps/web/.env.local, conf/local.conf, deploy/id_ed25519, twin",
    ]);
    await isHidden();
    assert.equal((await box.sandbox("run true")).stderr, "");
  });
  await t.step(
    "files still move between the folders around them",
    () => box.inside("git mv apps/web/page.ts page.ts; git mv page.ts apps/web"),
  );
  await t.step(
    "the stand-in follows a save by rename, and a new secret is hidden unasked",
    async () => {
      await box.host(
        `sed s/3000/4000/ .env >../new; mv ../new .env; echo LATE=${KEY} >deploy/.env`,
      );
      await eventually("both are covered", async () => {
        const seen = await box.directly("cat .env deploy/.env");
        return !seen.includes(KEY) && /PORT=4000[^]*LATE=/.test(seen);
      });
    },
  );
  await t.step("the agent's own copy of a stand-in is an ordinary file", async () => {
    await box.inside("cp .env .env.bak");
    await box.inside("rm .env.bak");
  });
  await t.step("the real one can be neither deleted nor overwritten", async () => {
    const before = box.read(".env");
    await box.inside(
      "cp .env /tmp/given; rm -rf .env deploy twin || :; mv .env x || :; echo gone >twin",
    );
    await box.inside("echo API_KEY=mine >.env");
    assert.deepEqual([box.read(".env"), box.read("twin")], [before, KEY]);
    assert.deepEqual((await box.json("review")).changes, []);
    await box.inside("cat /tmp/given >.env");
  });
  await t.step(
    "a variable that the agent adds waits, and nothing made up comes with it",
    async () => {
      const before = box.read(".env");
      const { stderr } = await box.sandbox([
        "run",
        "sh",
        "-ec",
        '. ./.env; printf "NEW=mine\\nCOPY=$API_KEY\\n" >>.env',
      ]);
      assert.match(stderr, /the agent changed \.env\. Run `sandbox review` to see it\./);
      assert.equal(box.read(".env"), before);
      await box.host("echo MORE=1 >>.env");
      assert.match(await box.ok("review"), /^change \.env \(variables\)\n\+NEW=mine\n\n1 change/);
      await box.ok("accept");
      assert.equal(box.read(".env"), `${before}MORE=1\nNEW=mine\n`);
      assert.match(await box.inside("cat .env"), /MORE=1\nNEW=mine$/);
      await isHidden();
    },
  );
  await t.step("staging, a rename of its folder and a restart uncover nothing", async () => {
    await box.inside(": >.gitignore; mkdir node_modules; mv conf settings; git add -Af");
    // The supervisor never sees this move.
    const running = box.sandbox(["run", "sh", "-c", "touch began; sleep 600"]);
    await eventually("it runs", () => box.has("began"));
    Deno.kill(box.supervisor(), "SIGSTOP");
    await box.directly("mv apps node_modules/apps");
    await box.engine("kill", box.record().containers.main);
    Deno.kill(box.supervisor(), "SIGKILL");
    await running;
    await isHidden();
    await box.ok("down --discard-pending");
    await isHidden();
    assert.match(box.read("node_modules/apps/web/.env.local"), new RegExp(KEY));
  });
  await t.step("workspace.reveal gives the real file, once it is approved", async () => {
    box.write({ "sandbox.toml": 'workspace.reveal = ["/.env"]' });
    await box.fails("run true", 125, /read the secrets in \/\.env/);
    await box.ok("trust --yes");
    assert.equal(await box.inside(`grep -l ${KEY} .env .env~ twin`), ".env");
    box.write({ "sandbox.toml": "" });
    await isHidden();
  });
});

testOn(
  ["docker-root"],
  "secrets are hidden in mounts of folders, but not in one that names the file",
  async () => {
    await using box = await project({
      "sandbox.toml":
        'mounts = ["../shared:/shared:ro", "../named/.env:/named.env:ro", ".:/again"]',
    });
    box.write({ "../shared/deep/.env": ENV, "../named/.env": ENV, ".env": ENV });
    await box.ok("trust --yes");
    const files = "/shared/deep/.env /named.env /again/.env .env";
    assert.equal(await box.inside(`grep -l ${KEY} ${files}`), "/named.env");
    assert.deepEqual(await box.succeeding(["echo >>/shared/deep/.env", "echo >>.env"]), [
      "echo >>.env",
    ]);
  },
);

testOn(
  ["podman-root", "podman-rootless-trixie"],
  "the agent cannot leave the covers behind in a namespace",
  async () => {
    await using box = await project();
    const attempts = ["unshare -U true", "unshare -Un true", "unshare -Um true"];
    assert.deepEqual(await box.succeeding(attempts), attempts.toSpliced(2, 1));
    await box.ok("down");
    assert.equal(await box.ok("run --snapshot unshare -Um echo made"), "made");
  },
);
