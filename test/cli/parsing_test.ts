import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parse } from "../../src/cli/parser.ts";
import { parsePlainRun } from "../../src/cli/plain_run.ts";
import { parseEnvFile } from "../../src/sandbox/environment.ts";
import { forAll } from "../support.ts";

Deno.test("whatever the quick parser takes, it reads as the full one does", () => {
  const word = fc.constantFrom(
    "run",
    "--",
    "-q",
    "-C",
    "--name",
    "--runtime",
    "docker",
    "ls",
    "--json",
    "a b",
  );
  let taken = 0;
  forAll(
    fc.property(
      fc.array(word, { maxLength: 2 }),
      fc.array(word, { maxLength: 5 }),
      (before, after) => {
        const args = [...before, "run", ...after];
        const quick = parsePlainRun(args);
        if (quick && ++taken) assert.deepEqual(quick, parse(args));
      },
    ),
    1500,
  );
  assert.ok(taken > 100);
});

Deno.test("a variables file", () => {
  assert.deepEqual(parseEnvFile('# c\n\nA=1 # why\nexport B = "x # y"\nC=\nD=a=b#c'), {
    A: "1",
    B: "x # y",
    C: "",
    D: "a=b#c",
  });
  assert.deepEqual(parseEnvFile(`A="one\n\n# two\nB=3" # why\nC='{\n"a": "b"\n}'\nD="c:\\"`), {
    A: "one\n\n# two\nB=3",
    C: '{\n"a": "b"\n}',
    D: "c:\\",
  });
  assert.throws(() => parseEnvFile('A=1\nB="open\nC=2'), /quote on line 2 is never closed/);
  assert.throws(
    () => parseEnvFile("A=1\nmade-up-key"),
    (error) => error.message === "line 2 is not NAME=value",
  );
});
