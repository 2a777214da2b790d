/** Needs no engine, so that a change which leaves a break behind is seen at once. */

import assert from "node:assert/strict";
import { CHECK_IDS } from "../../../src/selftest/suite.ts";
import { edited, readSource } from "./edit.ts";
import { ALONE, BREAKS, editsOf, TOGETHER } from "./mod.ts";

Deno.test("every check has a break", () => {
  assert.deepEqual(Object.keys(BREAKS).sort(), [...CHECK_IDS].sort());
});

Deno.test("every break still applies", () => {
  const source = readSource();
  const problems = [...TOGETHER, ...ALONE].flatMap((ids) => {
    try {
      edited(source, editsOf(ids));
      return [];
    } catch (error) {
      return [`${ids.join(", ")}: ${error.message}`];
    }
  });
  assert.ok(!problems.length, `Mend these in test/selftest/breaks/:\n${problems.join("\n")}`);
});

Deno.test("a snippet is found however it is wrapped, and must occur once", () => {
  const source = new Map([
    ["a.ts", "await guard(\n  first,\n  second,\n);\nunguard(first, second);"],
    ["b.sh", "chmod \\\n  a-w first"],
  ]);
  const edit = (...args) => Object.fromEntries(edited(source, [args]));
  assert.deepEqual(edit("guard(first, second)", "0"), {
    "a.ts": "await 0;\nunguard(first, second);",
  });
  assert.deepEqual(edit("chmod a-w", ": $'$&"), { "b.sh": ": $'chmod \\\n  a-w first" });
  assert.throws(() => edit("awaitguard", ""), /is in no file/);
  assert.throws(() => edit("first", ""), /is in a.ts and a.ts and b.sh/);
});
