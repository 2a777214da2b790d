import assert from "node:assert/strict";
import * as theirs from "node:path";
import * as fc from "fast-check";
import * as ours from "../../lib/path.ts";
import { forAll } from "../support.ts";

Deno.test("paths come out as node:path has them", () => {
  const piece = fc.constantFrom("/", "/", "/", ".", "..", "a", "ab", "é ", "\\");
  const path = fc.array(piece, { maxLength: 8 }).map((pieces) => pieces.join(""))
    // POSIX leaves the meaning of two slashes at the start open.
    .filter((it) => !it.startsWith("//"));
  forAll(
    fc.property(path, path, path, (a, b, c) => {
      const calls = {
        join: [a, b, c],
        resolve: [a, b, c],
        relative: [a, b],
        basename: [a],
        dirname: [a],
      };
      for (const [name, args] of Object.entries(calls)) {
        assert.equal(ours[name](...args), theirs[name](...args), name);
      }
    }),
    5000,
  );
});
