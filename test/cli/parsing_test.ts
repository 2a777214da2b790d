import assert from "node:assert/strict";
import { parse } from "../../src/cli/parse/mod.ts";
import { parseEnvFile } from "../../src/sandbox/variables.ts";

Deno.test("the flags of `run` end where its command begins", () => {
  assert.deepEqual(parse(["-q", "run", "--name", "a", "ls", "-C", "--", "--json"]), {
    command: "run",
    options: { quiet: true, name: "a" },
    operands: ["ls", "-C", "--", "--json"],
  });
  assert.deepEqual(parse(["run", "--", "-q"]), { command: "run", options: {}, operands: ["-q"] });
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
