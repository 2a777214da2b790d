import assert from "node:assert/strict";
import * as fc from "fast-check";
import { run } from "../../lib/process.ts";
import { writingScript } from "../../src/inside/delivery.ts";
import { forAll, scratchFolder } from "../support.ts";

Deno.test("any file arrives intact by way of sh, whatever it is called", () =>
  forAll(
    fc.asyncProperty(
      fc.string({ unit: fc.constantFrom(..."a -'\"$`\\%\n*"), minLength: 1 }),
      fc.uint8Array({ size: "medium" }),
      async (name, bytes) => {
        using scratch = scratchFolder();
        const files = [{ path: `${scratch.path}/to/${name}/${name}`, data: bytes }];
        await run(["sh", "-es"], { input: writingScript(files) });
        assert.deepEqual(Deno.readFileSync(`${scratch.path}/to/${name}/${name}`), bytes);
      },
    ),
    30,
  ));
