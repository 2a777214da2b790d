import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat, fromByteString } from "../../lib/bytes.ts";
import { Mark, MarkedStream } from "../../lib/marks.ts";
import { forAll } from "../support.ts";

const mark = new Mark("0123456789abcdef0123456789abcdef");
const marked = (number) => concat([mark.bytes, fromByteString(`${number}`.padStart(8, "0"))]);

/** Any bytes, thick with starts of the mark. The `!` keeps two pieces from making a whole one. */
const output = fc.array(fc.oneof(
  fc.uint8Array({ maxLength: 20 }).map((bytes) => concat([fromByteString("!"), bytes])),
  fc.nat(mark.bytes.length - 1).map((length) => mark.bytes.subarray(0, length)),
)).map(concat);
const cuts = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });

function inPieces(bytes, sizes) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]));
  }
  return new MarkedStream(ReadableStream.from(pieces));
}

async function next(stream) {
  const chunks = [];
  const number = await stream.until(mark, (chunk) => chunks.push(chunk));
  return [concat(chunks), number];
}

Deno.test("however a stream is cut, each command gets its own bytes and its own number", () =>
  forAll(fc.asyncProperty(
    fc.array(fc.tuple(output, fc.nat(99_999_999))),
    output,
    cuts,
    async (turns, last, sizes) => {
      const all = [...turns.flatMap(([bytes, number]) => [bytes, marked(number)]), last];
      const stream = inPieces(concat(all), sizes);
      for (const turn of turns) assert.deepEqual(await next(stream), [...turn]);
      assert.deepEqual(await next(stream), [last, undefined]);
    },
  )));

Deno.test("a mark that is followed by anything but digits gives no number", () =>
  forAll(fc.asyncProperty(fc.uint8Array({ maxLength: 12 }), cuts, async (tail, sizes) => {
    fc.pre(!/^\d{8}/.test(String.fromCharCode(...tail)));
    assert.equal((await next(inPieces(concat([mark.bytes, tail]), sizes)))[1], undefined);
  })));

Deno.test("bytes that begin like a mark are not held back for good", async () => {
  const { readable, writable } = new TransformStream();
  const writer = writable.getWriter();
  const question = mark.bytes.subarray(0, 2);
  writer.write(question);
  const chunks = [];
  const number = await new MarkedStream(readable, 1).until(mark, (chunk) => {
    if (chunks.push(chunk) === 1) writer.write(marked(7));
  });
  assert.deepEqual([concat(chunks), number], [question, 7]);
});
