import assert from "node:assert/strict";
import { ENGINE, eventually, project } from "../lab/mod.ts";
import { PAIR, testOn } from "../lab/setups.ts";

const COMMIT = "echo x >>README && git -c user.name=a -c user.email=a@example.org commit -qam work";

testOn(PAIR, "in live mode the agent cannot change what the host would run", async (t) => {
  await using box = await project({
    "sandbox.toml": 'includes = ["conf/*.toml"]\nmounts = [".:/again"]',
    "conf/more.toml": "",
    ".githooks/pre-push": "#!/bin/sh\n",
  });
  await box.host(
    `git config core.hooksPath .githooks; git init -q ../lib; git -C ../lib -c user.name=a -c user.email=a@b commit -q --allow-empty -m a
    git -c protocol.file.allow=always submodule -q add ../lib deps/lib; git commit -qm lib`,
  );
  const attempts = [
    "git config core.fsmonitor evil",
    "echo >>.git/config",
    "echo >>/again/.git/config",
    "echo >.git/hooks/post-commit",
    "mv .git/hooks .git/old",
    "mv .git old",
    "echo >>.githooks/pre-push",
    "echo >>.git/modules/deps/lib/config",
    "echo >.git/modules/deps/lib/hooks/post-commit",
    "echo >deps/lib/.git",
    "echo >>sandbox.toml",
    "rm sandbox.toml",
    "echo >>conf/more.toml",
    "mv conf old",
    COMMIT,
  ];
  await t.step(
    "but it can commit",
    async () => assert.deepEqual(await box.succeeding(attempts), [COMMIT]),
  );

  await t.step("the guards return by themselves when the host replaces a file", async () => {
    await box.host("git config some.key value; cp sandbox.toml new; mv new sandbox.toml");
    const write = [
      ENGINE,
      "exec",
      "--user",
      `${box.record().account.uid}`,
      box.record().containers.main,
      "sh",
      "-c",
    ];
    await eventually(
      "both are guarded",
      async () =>
        (await box.exec([
          ...write,
          "true >>/workspace/.git/config || true >>/workspace/sandbox.toml",
        ])).code !== 0,
    );
  });
  await t.step("and before the next command, if the supervisor has died", async () => {
    Deno.kill(box.supervisor(), "SIGKILL");
    await box.host("git config other.key value; rm -r .git/hooks");
    box.write({ "conf/new.toml": "" });
    assert.deepEqual(await box.succeeding([...attempts, "echo >>conf/new.toml"]), [COMMIT]);
  });
  await t.step("a start command that the user adds is run by `up`, once", async () => {
    box.write({ "conf/new.toml": 'commands.start = ["echo ran >>started"]' });
    await box.ok("up");
    await box.ok("up");
    assert.equal(box.read("started"), "ran\n");
  });
  await t.step("a commondir that would redirect the host's git is set aside", async () => {
    await box.inside("mkdir evil; echo ../evil >.git/commondir");
    assert.deepEqual([box.has(".git/commondir"), box.has(".git/commondir.refused")], [false, true]);
  });
  await t.step("a guard that cannot be put back stops the sandbox", async () => {
    await box.host(
      "cp .git/config elsewhere; ln -s ../elsewhere .git/link; mv .git/link .git/config",
    );
    await eventually("it has stopped", async () => (await box.json("status")).state === "stopped");
    assert.match((await box.json("status")).haltedBecause, /link/);
    await box.fails(
      "run --rebuild true",
      125,
      /config is a symbolic link, which cannot be guarded/,
    );
  });
});
