import assert from "node:assert/strict";
import { asRoot, ENGINE, LAN, project } from "../lab/mod.ts";
import { PAIR, testOn } from "../lab/setups.ts";

/** Kills the CLI just after the engine has carried out the `nth` call that matches. */
function crashing(box, pattern, nth) {
  box.write({ "../calls": "" });
  return box.shim(
    ENGINE,
    `"$real" "$@"; status=$?
    if [[ " $* " = *" ${pattern} "* ]]; then
      echo >>${box.folder}/calls; [ "$(wc -l <${box.folder}/calls)" != ${nth} ] || kill -9 $PPID
    fi; exit $status`,
  );
}

testOn(
  ["podman-rootless"],
  "after a crash in mid-start or mid-teardown, the next command repairs it",
  async () => {
    await using box = await project();
    const crashes = [["up", "--detach", 1], ["down", "--force", 1], ["stop", "stop", 1], [
      "up --rebuild",
      "--detach",
      2,
    ]];
    for (const [command, pattern, nth] of crashes) {
      assert.equal(
        (await box.sandbox(command, { env: crashing(box, pattern, nth) })).code,
        137,
        command,
      );
      assert.deepEqual(await box.reach(["www.test", LAN.router]), {
        "www.test": "internet",
        [LAN.router]: "refused",
      });
      assert.equal((await box.containers()).length, 2);
    }
  },
);

testOn(["podman-root"], "damaged, newer and lost records, and moved projects", async () => {
  await using box = await project({ "sandbox.toml": 'network.mode = "none"' });
  await box.ok("up");
  const file = `${box.record().folder}/record.json`;
  const sound = Deno.readTextFileSync(file);

  Deno.writeTextFileSync(file, sound.replace('"version": 2', '"version": 3'));
  await box.fails("down", 1, /written by a newer sandbox/);
  Deno.writeTextFileSync(file, sound.slice(0, 50));
  await box.fails("run true", 125, /record.json is damaged\nRun `sandbox down`/);
  await box.ok("down");
  assert.deepEqual(await box.containers(), []);

  await box.ok("up");
  await asRoot('rm -r "$1"', box.record().folder);
  assert.equal((await box.json("ls")).sandboxes[0].note, "its record is gone");
  await box.ok("run true");

  await box.host(
    "cd ..; cp -a project copy; mv project old; mv copy project; echo new >project/README",
  );
  assert.equal(
    await box.inside("cat README"),
    "new",
    "a folder put in the project's place is the one that is mounted",
  );

  await box.host("mv ../project ../moved");
  const elsewhere = { cwd: box.folder };
  assert.match(await box.ok("ls", elsewhere), /orphan: its project is gone/);
  assert.match(await box.ok("clean --dry-run", elsewhere), /Would remove the sandbox of/);
  assert.equal((await box.json("ls", elsewhere)).sandboxes.length, 2, "the copy has its own");
  await box.ok("clean", elsewhere);
  assert.deepEqual((await box.json("ls", elsewhere)).sandboxes, []);
  await box.host("mv moved project", elsewhere);
  assert.deepEqual(await box.containers(), []);
});

testOn(PAIR, "an engine that adds a mount, or follows a swapped source, is caught", async () => {
  await using box = await project({
    "sandbox.toml": 'network.mode = "none"\nmounts = ["data:/data"]',
    "data/a": "",
    "../keys/id": "",
  });
  const adding = box.shim(ENGINE, `exec "$real" "\${@/#--init/--volume=${box.folder}/keys:/keys}"`);
  await box.fails("run true", 125, /more than was asked for: a mount at \/keys/, { env: adding });
  const swapping = box.shim(
    ENGINE,
    `[[ $* != *--init* ]] || { rm -r ${box.root}/data; ln -s ../keys ${box.root}/data; }; exec "$real" "$@"`,
  );
  await box.fails("run true", 125, /\/data inside is not .*data, but .*keys/, { env: swapping });
  await box.fails("run true", 125, /not approved.*read and write .*\/keys/s);
  assert.deepEqual(await box.containers(), []);
});

testOn(["podman-rootless"], "read-only reaches the filesystems beneath a mount", async () => {
  await using box = await project({
    "sandbox.toml": 'network.mode = "none"\nmounts = ["docs:/docs:ro"]',
    "docs/disk/a": "",
  });
  await asRoot('mount -t tmpfs tmpfs "$1"; touch "$1/seen"', box.path("docs/disk"));
  try {
    assert.equal(
      await box.inside("ls /docs/disk; touch /docs/disk/new 2>/dev/null || echo read-only"),
      "seen\nread-only",
    );
  } finally {
    await asRoot('umount -l "$1"', box.path("docs/disk"));
  }
});

testOn(
  ["docker-member"],
  "two starts at once give one sandbox, and --name gives another",
  async () => {
    await using box = await project({ "sandbox.toml": 'commands.up = "echo once >>log"' });
    await Promise.all([box.ok("up"), box.ok("run true"), box.ok("up")]);
    assert.equal(box.read("log"), "once\n");
    assert.equal((await box.containers()).length, 2);
    await box.inside("touch ~/first");
    assert.equal(
      await box.ok([
        "run",
        "--name",
        "b",
        "--network",
        "none",
        "sh",
        "-c",
        "ls ~; ls /sys/class/net",
      ]),
      "lo",
    );
    assert.equal(await box.ok("--name b run ls /sys/class/net"), "lo", "it remembers its flags");
  },
);
