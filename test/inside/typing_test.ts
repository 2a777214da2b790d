import assert from "node:assert/strict";
import * as fc from "fast-check";
import { pathsIn, Typing } from "../../src/inside/terminal/typing.ts";
import { forAll } from "../support.ts";

const pasted = (text) => `\x1b[200~${text}\x1b[201~`;
const typing = () =>
  new Typing({
    clipboard: () => Promise.resolve("/copy"),
    file: (path) => Promise.resolve(path.endsWith(".png") ? "/dropped" : undefined),
  });

Deno.test("a dropped file's path is read as each terminal writes it", () => {
  for (const text of ["'/a b.png' ", '"/a b.png"', "/a\\ b.png", "file:///a%20b.png", "/a b.png"]) {
    assert.deepEqual(pathsIn(text), ["/a b.png"], text);
  }
  assert.equal(pathsIn("look at /a.png"), undefined);
});

Deno.test("only a key press or a paste of pictures hands anything over", async () => {
  const cases = [
    ["\x16", pasted("/copy")],
    ["\x1b[118;5u", pasted("/copy")],
    [pasted("/a.png"), pasted("/dropped")],
    [pasted("/a.png /id_rsa"), pasted("/a.png /id_rsa")],
    [pasted("\x16"), pasted("\x16")],
    ["\x1b]l\x16\x1b\\", "\x1b]l\x16\x1b\\"],
    ["a\x1b]52;c;c2VjcmV0\x07b", "ab"],
  ];
  for (const [typed, given] of cases) assert.equal(await typing().pass(typed), given);
});

Deno.test("other input arrives whole, however it is cut", () =>
  forAll(fc.asyncProperty(fc.string(), fc.nat(), async (text, cut) => {
    const [whole, it] = [pasted(`x${text}`) + text, typing()];
    const at = 1 + cut % whole.length;
    assert.equal(await it.pass(whole.slice(0, at)) + await it.pass(whole.slice(at)), whole);
  })));
