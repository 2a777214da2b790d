import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { encode } from "../../../lib/bytes.ts";
import { parseLsof, parseOpenFiles } from "../../../src/workspace/copy/open_files.ts";
import { BOTH, mirrored, other } from "./fixture.ts";
import { eventually } from "../../support.ts";

const WHERE = { host: "on this machine", copy: "in the sandbox" };

function opened(it, side) {
  const database = new DatabaseSync(`${it.roots[side]}/dev.db`);
  database.exec("PRAGMA journal_mode = WAL; CREATE TABLE IF NOT EXISTS t (n)");
  return {
    add: (rows) => database.exec("INSERT INTO t VALUES (1);".repeat(rows)),
    count: () => database.prepare("SELECT count(*) AS n FROM t").get().n,
    [Symbol.dispose]: () => database.close(),
  };
}

function count(it, side) {
  using database = opened(it, side);
  return database.count();
}

Deno.test("a database that is in use loses no row to a reader on the other side", async () => {
  for (const side of ["host", "copy"]) {
    using it = mirrored({ a: "", b: "" });
    count(it, "host");
    await it.flush();
    {
      using app = opened(it, side);
      app.add(100);
      assert.equal((await it.flush())["dev.db-wal"], `a database that is in use ${WHERE[side]}`);
      assert.equal(it.onlyInside().length > 0, side === "copy");
      count(it, other(side));
      await it.flush();
      app.add(100);
    }
    assert.deepEqual([await it.flush(), count(it, "host"), count(it, "copy")], [{}, 200, 200]);
  }
});

Deno.test("rows that are added on both sides are a conflict, which is settled for the whole database", async () => {
  using it = mirrored({ a: "", b: "" });
  count(it, "host");
  await it.flush();
  {
    // The journal of an app that was killed stays behind.
    using inner = opened(it, "copy");
    inner.add(3);
    it.copy("mkdir ../crash; cp dev.db* ../crash");
    using app = opened(it, "host");
    app.add(5);
  }
  it.copy("cp ../crash/* .");
  assert.deepEqual(await it.flush(), { "dev.db": BOTH, "dev.db-shm": BOTH, "dev.db-wal": BOTH });
  assert.equal(count(it, "host"), 5);
  await it.mirror.choose(["dev.db-wal"], "copy");
  assert.deepEqual([await it.flush(), count(it, "host")], [{}, 3]);
});

Deno.test("a database whose user we cannot see is known by its lock, and a folder by its marker", async () => {
  using it = mirrored({
    "dev.db": "1",
    "dev.db-wal": "",
    "level/CURRENT": "",
    "level/LOCK": "",
    "level/1.ldb": "",
  });
  await it.flush();
  using _lock = Deno.openSync(`${it.roots.host}/level/LOCK`, { write: true });
  using reader = Deno.openSync(`${it.roots.host}/dev.db`);
  reader.lockSync();
  it.copy("echo 2 >dev.db; rm dev.db-wal level/1.ldb; echo >level/2.ldb");
  const before = it.onHost();
  assert.deepEqual(Object.keys(await it.flush()), [
    "dev.db",
    "dev.db-wal",
    "level/1.ldb",
    "level/2.ldb",
  ]);
  assert.deepEqual(it.onHost(), before);
});

Deno.test("a log that one side holds open loses no line, whatever the other does to it", async () => {
  const deeds = ["touch log", "echo other >>log", "echo other >log", "rm log", "mv log log.1"];
  for (const [side, deed] of deeds.flatMap((it) => [["host", it], ["copy", it]])) {
    using it = mirrored({ log: "first\n", a: "", b: "" });
    await it.flush();
    using log = Deno.openSync(`${it.roots[side]}/log`, { append: true });
    it[other(side)](deed);
    const expected = deed === "touch log" ? {} : { log: `open for writing ${WHERE[side]}` };
    assert.deepEqual(await it.flush(), expected);
    log.writeSync(encode("later\n"));
    assert.deepEqual(await it.flush(), deed === "touch log" ? {} : { log: BOTH });
    assert.equal(it[side]("cat log"), "first\nlater");
    if (deed.includes("other")) assert.match(it[other(side)]("cat log"), /other/);
  }
});

Deno.test("what waited for a file to be closed crosses then, and nothing does if we cannot tell", async () => {
  using it = mirrored({ log: "first\n", a: "" });
  await it.flush();
  const { openFiles } = it.sides;
  it.sides.openFiles = () => Promise.reject(new Error("no /proc"));
  it.copy("echo new >log");
  assert.deepEqual(await it.flush(), { log: "may be in use on this machine (no /proc)" });
  it.sides.openFiles = openFiles;
  assert.deepEqual([await it.flush(), it.host("cat log")], [{}, "new"]);
});

Deno.test("a log that never stops growing crosses, and its reader on the other side follows", async () => {
  using it = mirrored({ log: "line\n".repeat(1_000_000), a: "" });
  const args = ["-c", "while :; do echo line; done >>log"];
  await it.flush();
  using reader = Deno.openSync(`${it.roots.copy}/log`);
  await using writer = new Deno.Command("sh", { args, cwd: it.roots.host }).spawn();
  await eventually("it is growing", () => Deno.statSync(`${it.roots.host}/log`).size > 5_000_000);
  for (const _ of [1, 2, 3]) {
    const before = Deno.statSync(`${it.roots.host}/log`).size;
    assert.deepEqual(await it.flush(), {});
    assert.ok(reader.statSync().size >= before);
  }
  writer.kill();
  await writer.status;
  await it.flush();
  it.host("cmp log ../copy/log");
  assert.ok(reader.statSync().size > 5_000_000);
});

Deno.test("lists of open files are read as Linux and lsof give them", () => {
  const listing = `/p
l-wx------ 1 1 1 64 Jan  1 00:00 3 -> /p/a b
lr-x------ 1 1 1 64 Jan  1 00:00 4 -> /p/read
lrwx------ 1 1 1 64 Jan  1 00:00 5 -> /private/other
7f00-7f10 rw-s 00000000 fe:00 12    /p/mapped
1: POSIX  ADVISORY  READ 99 fe:00:345 128 128
`;
  assert.deepEqual(parseOpenFiles(`${listing}end\n`), {
    written: new Set(["a b", "mapped"]),
    locked: new Set(["345"]),
  });
  assert.throws(() => parseOpenFiles(listing), /cut short/);
  const lsof = "p1\nf3\naw\nn/p/a b\nf4\nar\nn/p/read\nf5\nau\nn/p/both\n";
  assert.deepEqual([...parseLsof(lsof, "/p").written], ["a b", "both"]);
});

Deno.test("a folder that is removed goes once its open file is closed", async () => {
  using it = mirrored({ "logs/app": "", a: "", b: "" });
  await it.flush();
  {
    using _ = Deno.openSync(`${it.roots.host}/logs/app`, { append: true });
    it.copy("rm -r logs; echo >.sync-tmp-notes");
    assert.deepEqual(Object.keys(await it.flush()), ["logs", "logs/app"]);
  }
  assert.deepEqual([await it.flush(), it.host("ls -A | xargs")], [{}, ".sync-tmp-notes a b"]);
});

Deno.test("choosing the sandbox's side for all never deletes what only waited to go in", async () => {
  using it = mirrored({ a: "", b: "" });
  {
    using app = opened(it, "host");
    app.add(5);
    await it.mirror.choose(Object.keys(await it.flush()), "copy");
    // As if the app had been killed, and had left its files as they are.
    it.sides.openFiles = () => Promise.resolve({ written: new Set(), locked: new Set() });
    assert.deepEqual([await it.flush(), it.host("ls dev.db*").split("\n").length], [{}, 3]);
  }
  assert.equal(count(it, "copy"), 5);
});
