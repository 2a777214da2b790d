import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat } from "../../lib/bytes.ts";
import { run } from "../../lib/process.ts";
import { END_OF_TAR, refiled, tar } from "../../lib/tar.ts";
import { forAll, scratchFolder } from "../support.ts";

const OWNER = { uid: Deno.uid(), gid: Deno.gid() };

async function* inPieces(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

const refile = async (bytes, folder, size = 700) =>
  concat([...await Array.fromAsync(refiled(inPieces(bytes, size), folder, OWNER)), END_OF_TAR]);

Deno.test("an archive in any of tar's formats unpacks alike under another name", async () => {
  using folder = scratchFolder({
    [`in/${"d".repeat(90)}/${"f".repeat(90)}`]: "long",
    "in/run": "#!x",
  });
  const shell = (script, input) => run(["bash", "-ec", script], { cwd: folder.path, input });
  await shell("cd in; ln -s ../in/run soft; ln run hard; head -c 1024 /dev/urandom >$'\\xff\\n'");
  for (const format of ["ustar", "gnu", "pax"]) {
    const { bytes } = await shell(`tar -c --format=${format} -C in .`);
    await shell(
      `tar -x; diff -r --no-dereference in é/${format}; cd é/${format}; [ run -ef hard ] && [ -x run ]`,
      await refile(bytes, `é/${format}`),
    );
    await assert.rejects(refile(bytes.subarray(0, 700), "x"), /cut short/);
  }
});

Deno.test("how the bytes arrive, and going in two steps, make no difference", () => {
  const file = fc.record({
    name: fc.string({ unit: "grapheme", maxLength: 120 }),
    data: fc.uint8Array({ maxLength: 1100 }),
  });
  return forAll(
    fc.asyncProperty(
      fc.array(file, { maxLength: 4 }),
      fc.integer({ min: 20, max: 2000 }),
      async (files, size) => {
        const bytes = tar(
          files.map(({ name, data }) => ({ kind: "file", path: `f${name}`, data })),
        );
        assert.deepEqual(
          await refile(await refile(bytes, "in", size), "out"),
          await refile(bytes, "out/in"),
        );
      },
    ),
    50,
  );
});
