import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toByteString, toText } from "../../lib/bytes.ts";
import { matchesName } from "../../lib/glob.ts";
import { printable, printableLine, shellQuote } from "../../lib/text.ts";
import { forAll } from "../support.ts";

const anyText = fc.string({
  unit: fc.oneof(
    fc.constantFrom(..."'\"\\$`\n\r\x1b\x9b\u202e ;*"),
    fc.string({ unit: "grapheme", maxLength: 1 }),
  ),
});

Deno.test("a quoted word reaches a real shell's command unchanged", () => {
  forAll(
    fc.property(fc.array(anyText, { minLength: 1 }), (words) => {
      const { stdout } = new Deno.Command("sh", {
        args: ["-c", `printf '%s\\0' ${words.map(shellQuote).join(" ")}`],
      }).outputSync();
      assert.deepEqual(new TextDecoder().decode(stdout).split("\0").slice(0, -1), words);
    }),
    60,
  );
});

Deno.test("nothing that a terminal acts on is left, and bytes survive as bytes", () => {
  assert.equal(printable("a\x1b[2J\r\u202e\té\n"), "a\\x1b[2J\\x0d\\u202e\té\n");
  forAll(fc.property(anyText, (text) => {
    assert.doesNotMatch(printableLine(text), /[\p{Cc}\u202e]/u);
    assert.equal(toText(toByteString(`x${text}`)), `x${text}`);
  }));
});

Deno.test("globs match as the equivalent regular expressions do, and never take long", () => {
  const tokens = {
    a: "a",
    b: "b",
    "*": ".*",
    "?": ".",
    "[ab]": "[ab]",
    "[!a]": "[^a]",
    "[a-c]": "[a-c]",
  };
  const name = fc.string({ unit: fc.constantFrom("a", "b", "c", "d"), maxLength: 6 });
  forAll(
    fc.property(
      fc.array(fc.constantFrom(...Object.keys(tokens)), { maxLength: 6 }),
      name,
      (pattern, text) => {
        assert.equal(
          matchesName(pattern.join(""), text),
          new RegExp(`^${pattern.map((it) => tokens[it]).join("")}$`).test(text),
        );
      },
    ),
    3000,
  );
  assert.equal(matchesName(`${"*a".repeat(100)}b`, "a".repeat(250)), false);
});
