import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { list } from "../../lib/files.ts";
import { eventually, FIXTURES, trusted, UID } from "../lab/mod.ts";
import { PAIR, slowOn, testOn } from "../lab/setups.ts";

const FILTERED = 'network.mode = "none"\nworkspace.exclude = [".env"]';

const reasons = async (box, command) =>
  Object.fromEntries(
    (await box.json(command)).conflicts.map((
      it,
    ) => [it.path.slice(box.root.length + 1), it.reason]),
  );

for (const [tool, setup] of [["npm", "docker-root"], ["pnpm", "podman-root"]]) {
  testOn(
    [setup],
    `a real ${tool} workspace is installed, edited and run from both sides`,
    async () => {
      const version = tool === "npm" ? "*" : "workspace:*";
      await using box = await trusted({
        "sandbox.toml": `${FILTERED}\nmounts = ["${FIXTURES}:${FIXTURES}:ro"]`,
        ".gitignore": "node_modules\n",
        "package.json": JSON.stringify({
          workspaces: ["packages/*"],
          dependencies: { a: version },
        }),
        "pnpm-workspace.yaml": "packages: [packages/*]\n",
        "packages/a/package.json": '{ "name": "a", "version": "1.0.0", "main": "x.js" }',
        "packages/a/x.js": "console.log('first')",
      });
      const path = `export PATH=${FIXTURES}/node/bin:${FIXTURES}/pnpm/bin:$PATH`;
      const install = `${path}; ${
        tool === "npm" ? "npm --no-audit" : "pnpm.cjs"
      } install --offline >&2`;
      const use = `${path}; node -e 'require("a")'`;
      await box.ok("up");
      for (const [one, other] of [["host", "inside"], ["inside", "host"]]) {
        await box[one](`rm -rf node_modules; ${install}`);
        await box.host("echo 'console.log(1)' >packages/a/x.js");
        await eventually("it crosses in", async () => await box.directly(`${use} || :`) === "1");
        await box.directly("echo 'console.log(2)' >node_modules/a/x.js");
        await eventually("it crosses out", () => box.read("packages/a/x.js").includes("2"));
        assert.equal(await box[other](use), "2");
      }
      assert.match(await box.ok("sync"), /are in step\.$/);
    },
  );
}

testOn(
  [PAIR[0], ...slowOn(PAIR[1])],
  "nothing is lost between the two sides of a filtered copy",
  async (t) => {
    await using box = await trusted({ "sandbox.toml": FILTERED, "settings.txt": "mine", log: "" });
    box.write({ ".env": "secret" });
    await box.ok("up");

    await t.step("an edit crosses after the kernel has dropped events", async () => {
      Deno.kill(box.supervisor(), "SIGSTOP");
      await box.host("for n in $(seq 10000); do : <README; : <log; done; echo late >README");
      Deno.kill(box.supervisor(), "SIGCONT");
      assert.equal(await box.inside("cat README"), "late");
    });
    await t.step("another user's database on the host keeps its rows", async () => {
      const path = box.path("dev.db");
      Deno.writeTextFileSync(path, "");
      Deno.chownSync(path, UID, UID);
      const app = new DatabaseSync(path);
      const add = () => app.exec("INSERT INTO t VALUES (1);".repeat(100));
      app.exec("CREATE TABLE t (n)");
      await box.ok("sync");
      app.exec("PRAGMA journal_mode = WAL");
      add();
      await box.inside("echo junk >dev.db; rm -f dev.db-wal");
      add();
      for (const command of ["conflicts", "status"]) {
        assert.equal(
          (await reasons(box, command))["dev.db"],
          "a database that is in use on this machine",
        );
      }
      app.close();
      await box.ok("conflicts resolve --keep host");
      const again = new DatabaseSync(path);
      assert.equal(again.prepare("SELECT count(*) AS n FROM t").get().n, 200);
      again.close();
    });
    await t.step("a log that the agent holds open keeps its lines", async () => {
      await box.directly(
        "mkfifo /tmp/go; (exec 3>>log; : >/tmp/open; read -r _ </tmp/go; echo later >&3) >/dev/null 2>&1 & until [ -e /tmp/open ]; do :; done",
      );
      await box.host("echo mine >log");
      await box.fails("sync", 1, /log: open for writing in the sandbox/);
      await box.inside("echo >/tmp/go; until grep -q later log; do :; done");
      assert.deepEqual([await reasons(box, "conflicts"), box.read("log")], [
        { log: "changed on both sides" },
        "mine\n",
      ]);
      await box.ok("conflicts resolve --keep sandbox log");
      assert.equal(box.read("log"), "later\n");
    });
    await t.step("a killed supervisor leaves no draft", async () => {
      const drafts = () => list(box.root).filter((name) => name.startsWith(".sync-tmp-"));
      const writing = box.directly("truncate -s 2G /tmp/large; mv /tmp/large large");
      await eventually("a draft is there", () => drafts().length);
      Deno.kill(box.supervisor(), "SIGKILL");
      await eventually("it has gone", () => !drafts().length);
      await writing;
      await box.directly("rm large");
      await box.host("rm -f large");
    });
    await t.step("down refuses for what only the sandbox has", async () => {
      await box.host("mkdir ../disk; ln -s ../disk data");
      await box.inside("mv settings.txt .env; rm data; mkdir data; echo 1 >data/results.csv");
      for (const _ of ["running", "stopped"]) {
        await box.fails("down", 1, /\.env \(excluded.*\n.*data \(.*\n.*data\/results\.csv \(/);
        await box.ok("stop");
      }
      await box.inside("mv .env settings.txt");
      await box.ok("conflicts resolve --keep sandbox data");
      await box.ok("down");
      assert.equal(
        await box.host("cat settings.txt .env data/results.csv; ls ../disk"),
        "minesecret1",
      );
    });
  },
);

testOn(
  ["docker-root"],
  "HEAD and the index wait for their files, and the files for them",
  async () => {
    await using box = await trusted({ "sandbox.toml": FILTERED });
    await box.host(`git switch -qc far; mkdir d; for n in $(seq 3000); do echo $n >d/$n; done
    echo far >README; git add -A; git commit -qm far; git switch -q main`);
    await box.ok("up");
    const whenAt = (branch, script) =>
      `until [ "$(git symbolic-ref --short HEAD)" = ${branch} ]; do :; done
    until ${script} 2>/dev/null; do :; done; git diff --name-only HEAD~ HEAD`;
    const commit = (name) => `echo >${name} && git add -A && git commit -qm ${name}`;
    const inner = box.directly(whenAt("far", commit("inner")));
    await box.host("git switch -q far");
    assert.equal(await inner, "inner");

    await box.ok("sync");
    const outer = box.host(whenAt("main", commit("outer")));
    await box.directly("git switch -q main");
    assert.equal(await outer, "outer");

    // As soon as the first of the files is there, a commit is of all or is refused.
    await box.ok("sync");
    const early = box.directly(
      `until [ -e d/1 ]; do :; done; ${
        whenAt('"$(git symbolic-ref --short HEAD)"', commit("early"))
      }`,
    );
    await box.host("git switch -q far");
    assert.equal(await early, "early");

    await box.ok("sync");
    await box.directly(
      "(exec 3>>README; : >/tmp/open; sleep 600) >/dev/null 2>&1 & until [ -e /tmp/open ]; do :; done",
    );
    await box.host("git switch -q main");
    assert.match((await box.json("status")).git.waiting.join(), /wait until README has crossed/);
    assert.equal(await box.inside("git symbolic-ref --short HEAD; pkill -f 'sleep 600$'"), "far");
    assert.equal(await box.inside("git symbolic-ref --short HEAD; git status --short"), "main");
  },
);

testOn(
  ["docker-member"],
  "a long wait says what it is for, and many excludes and a deep mount work",
  async () => {
    const patterns = JSON.stringify(Array.from({ length: 10_000 }, (_, at) => `hidden-file-${at}`));
    await using box = await trusted({
      "sandbox.toml": `network.mode = "none"\nworkspace.exclude = ${patterns}
      mounts = ["../cache:/workspace/a/b/cache"]`,
      "hidden-file-9999": "secret",
      "a/b/file": "in",
    });
    assert.equal(await box.inside("ls | xargs; cat a/b/file"), "README a sandbox.toml\nin");
    Deno.kill(box.supervisor(), "SIGSTOP");
    const waiting = box.spawn(["sandbox", "sync"]);
    const { value } = await waiting.stderr.getReader().read();
    Deno.kill(box.supervisor(), "SIGCONT");
    assert.match(new TextDecoder().decode(value), /^Waiting for .*\.\.\.$/m);
    await Promise.all([waiting.stdin.close(), waiting.stdout.cancel(), waiting.status]);
  },
);
