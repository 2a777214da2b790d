import assert from "node:assert/strict";
import { eventually, project } from "../lab/mod.ts";
import { approvedBy, SECOND } from "../lab/releases.ts";
import { testOn } from "../lab/setups.ts";
import { terminal } from "../lab/terminal.ts";

const kept = (script, ...flags) => ["run", "--checkpoint", ...flags, "sh", "-ec", script];
const STORE = "$XDG_STATE_HOME/sandbox/checkpoints/*";

testOn(["podman-rootless"], "what a command wrecks is shown, and put back", async () => {
  await using box = await project();
  box.write({ draft: "not committed\n" });
  await box.fails("run --snapshot --checkpoint true", 125, /works on a snapshot/);
  await box.ok("run true");
  await box.fails("diff", 1, /no checkpoint yet/);
  await box.ok(kept("rm draft; printf '\\033[2Jx\\n' >README"));
  await box.ok("shell", { input: "ls" });
  assert.equal((await box.json("diff")).checkpoint.id, 1);
  await box.ok("shell", { input: "echo >new" });
  assert.deepEqual((await box.json("diff")).changes, [{ path: "new", status: "added" }]);
  await box.ok("down");

  await using screen = await terminal(box);
  await screen.type("sandbox diff --since 1; sandbox undo --to 1");
  await screen.sees(/\+\\x1b\[2Jx.*restore +draft.*Change 3 files\?/s);
  await screen.press("y");
  await screen.sees(/Put back 3 files/);
  assert.equal(await box.host("cat README draft; ls"), "hello\nnot committed\nREADME\ndraft");
  await box.ok("undo --yes");
  assert.equal(await box.host("ls"), "README\nnew");

  await box.host("rm -rf .git; git init -q");
  assert.match(await box.ok("clean"), /Removed the checkpoints of/);
});

testOn(["docker-member"], "undo is whole, and takes back only the agent's part", async (t) => {
  await using box = await project({ ".gitignore": ".env\n*.db\n*.bin\nnotes\nnested\n", a: "1\n" });
  await box.host(
    `echo TOKEN=real >.env; mkdir notes; echo 1 >notes/a; echo 1 >dev.db; truncate -s 101M big.bin
    git init -q nested; cd nested; echo 1 >f; git add f
    git -c user.name=A -c user.email=a@example.org commit -qm nested`,
  );
  const hasEnded = async () => !await box.host(`ls ${STORE}/open`);

  await t.step("git clean", async () => {
    const first = await box.sandbox(kept("git clean -qffdx || :; rm -f nested/f"));
    assert.deepEqual([first.code, box.has("dev.db"), box.has("big.bin")], [0, false, false]);
    assert.match(first.stderr, /undo does not fully cover big.bin/);
    await box.ok("undo --yes");
    assert.equal(
      await box.host("cat dev.db notes/a nested/f; wc -c <big.bin"),
      "1\n1\n1\n105906176",
    );
    assert.equal(await box.host("git -C nested log --format=%s"), "nested");
    assert.doesNotMatch((await box.sandbox(kept("true"))).stderr, /undo/);
  });
  await t.step("the user's secrets stay, and no trap of the agent's comes back", async () => {
    const command = box.spawn(["sandbox", ...kept("echo trap >.envrc; cat")]);
    await eventually("it has written", () => box.has(".envrc"));
    const { id } = await box.ok(kept("true")).then(() => box.json("diff --list"))
      .then(({ checkpoints }) => checkpoints[0]);
    await box.host("echo TOKEN=new >.env; echo TOKEN=more >.env.local");
    await command.stdin.close();
    await command.output();
    assert.ok(!box.has(".envrc"));
    await box.ok(`undo --yes --to ${id}`);
    await box.ok(`undo --yes --to 1 .env .env.local`);
    assert.equal(await box.host("cat .env .env.local; test ! -e .envrc"), "TOKEN=new\nTOKEN=more");
  });
  await t.step("a commit of the agent's, and one of the user's meanwhile", async () => {
    const script = "echo 2 >a; git commit -qam theirs; cat";
    const command = box.spawn(["sandbox", ...kept(script)]);
    await eventually(
      "it arrives",
      async () => await box.host("git log -1 --format=%s") === "theirs",
    );
    await box.ok("sync");
    await box.host("echo mine >README; git commit -qm mine README");
    await command.stdin.close();
    await command.output();
    await box.ok("undo --yes");
    assert.equal(await box.host("cat a README"), "1\nmine");
  });
  await t.step("a command that is killed, and one that is detached", async () => {
    const command = box.spawn(["sandbox", ...kept("echo 3 >a; cat")]);
    await eventually("it has written", () => box.read("a") === "3\n");
    command.kill("SIGKILL");
    await command.stdin.close();
    await command.output();
    await eventually("its end is recorded", hasEnded);
    await box.host("rm dev.db");
    await box.ok("undo --yes");
    assert.deepEqual([box.read("a"), box.has("dev.db")], ["1\n", false]);

    await box.ok(kept("until [ -e go ]; do sleep 0.1; done; echo 4 >a", "--detach"));
    assert.equal(await hasEnded(), false);
    await box.host("touch go");
    await box.ok("wait");
    await box.host("rm notes/a");
    await box.ok("undo --yes");
    assert.deepEqual([box.read("a"), box.has("notes/a")], ["1\n", false]);
  });
  await t.step("old checkpoints go in the background", async () => {
    await box.host(`cd ${STORE}; for n in $(seq 100 130); do
      sed "s/\\"id\\": 1,/\\"id\\": $n,/" 1.json >$n.json; done`);
    await box.ok(kept("rm a"));
    const isPruned = `cd ${STORE}; test -e 100.json -o -e prune || echo yes`;
    await eventually("they have gone", () => box.host(isPruned));
    await box.ok("undo --yes");
    assert.equal(box.read("a"), "1\n");
  });
  await t.step("with no checkpoint, nothing starts unless that is asked for", async () => {
    await box.host("echo 5 >notes/a; mkfifo notes/.gitattributes");
    await box.fails("shell", 125, /nothing was run.*pipe.*--no-checkpoint/s, {
      input: "touch ran",
    });
    assert.ok(!box.has("ran"));
    await box.ok("shell --no-checkpoint", { input: "touch ran" });
    assert.ok(box.has("ran"));
  });
});

testOn(
  ["docker-root"],
  "the last release's checkpoint is undone, and deletes nothing ignored",
  async () => {
    await using box = await approvedBy(SECOND, { ".gitignore": "*.db\n", a: "1\n" });
    await box.host("echo 1 >dev.db; git init -q nested; echo 1 >nested/f; truncate -s 101M big");
    await box.old("sandbox run --checkpoint sh -c 'rm a .gitignore; touch new'; sandbox down");
    await box.ok("shell", { input: "ls" });
    await box.ok("undo --yes");
    assert.equal(await box.host("cat dev.db nested/f; ls"), "1\n1\nREADME\na\nbig\ndev.db\nnested");
  },
);
