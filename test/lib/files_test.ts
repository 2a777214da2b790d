import assert from "node:assert/strict";
import * as fc from "fast-check";
import { ifReadable, list, route } from "../../lib/files.ts";
import { isLocked, lock } from "../../lib/lock.ts";
import { appendLog } from "../../lib/log.ts";
import { attempt, run } from "../../lib/process.ts";
import { tar } from "../../lib/tar.ts";
import { forAll, scratchFolder } from "../support.ts";

Deno.test("the system's tar reads ours, at any length of name", async () => {
  await forAll(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 120 }),
      fc.uint8Array({ maxLength: 1100 }),
      async (length, data) => {
        using folder = scratchFolder();
        const path = "é".repeat(length);
        await run(["tar", "-xC", folder.path], {
          input: tar([{ kind: "file", path, data }, { kind: "link", path: "link", target: path }]),
        });
        assert.deepEqual([...Deno.readFileSync(`${folder.path}/link`)], [...data]);
      },
    ),
    40,
  );
});

Deno.test("the runner checks status, time and size", async () => {
  await assert.rejects(run(["sh", "-c", "echo why >&2; exit 3"]), /status 3: why/);
  await assert.rejects(run(["no-such-program"]), /is not installed/);
  await assert.rejects(attempt(["sleep", "100"], { timeoutMs: 50 }), /gave no answer/);
  await assert.rejects(attempt(["yes"], { maxBytes: 1000 }), /more than the limit/);
});

Deno.test("a lock still excludes after its holder deletes the file", async () => {
  using folder = scratchFolder();
  const path = `${folder.path}/lock`;
  const first = await lock(path);
  const waiting = lock(path);
  Deno.removeSync(path);
  first[Symbol.dispose]();
  using _ = await waiting;
  assert.ok(isLocked(path));
});

Deno.test("a log rotates, and a message cannot forge a line", () => {
  using folder = scratchFolder();
  for (let turn = 0; turn < 50; turn++) appendLog(`${folder.path}/log`, "a\nforged", 200);
  assert.deepEqual(list(folder.path), ["log", "log.1"]);
  assert.match(Deno.readTextFileSync(`${folder.path}/log.1`), /^(\S+ a\\x0aforged\n){5}$/);
});

Deno.test("a route through links ends where the kernel's does", async () => {
  const names = fc.array(fc.constantFrom("a", "b", "c", "d", ".", ".."), {
    minLength: 1,
    maxLength: 4,
  })
    .map((parts) => parts.join("/"));
  await forAll(
    fc.property(names, names, names, (first, second, asked) => {
      using folder = scratchFolder({ "x/a/a/file": "", "x/d/file": "" });
      const top = `${folder.path}/x`;
      Deno.symlinkSync(first, `${top}/b`);
      Deno.symlinkSync(`${top}/${second}`, `${top}/a/c`);
      const real = ifReadable(() => Deno.realPathSync(`${top}/${asked}`));
      fc.pre(real !== undefined);
      assert.equal(route(`${top}/${asked}`).end, real);
    }),
    100,
  );
});
