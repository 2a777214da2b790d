import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat } from "../../../lib/bytes.ts";
import { Channel, encodeMessage, readMessage } from "../../../lib/messages.ts";
import { pipeStream, readExactly, send } from "../../../lib/sockets.ts";
import { within } from "../../../lib/time.ts";
import { serveOver } from "../../../src/network/link/http2.ts";
import { checkOpening } from "../../../src/network/link/opening.ts";
import { companionEnd, gatewayEnd } from "../../../src/network/link/transport.ts";
import { forAll } from "../../support.ts";

/** A stream that gives `bytes` in pieces of the given sizes, and takes whatever it is sent. */
function cut(bytes, sizes = [1024]) {
  const pieces = [];
  for (let at = 0; at < bytes.length;) {
    pieces.push(bytes.subarray(at, at += sizes[pieces.length % sizes.length]));
  }
  return pipeStream(ReadableStream.from(pieces), new WritableStream());
}

async function readAll(stream) {
  const pieces = [];
  for (let buffer, count; (count = await stream.read(buffer = new Uint8Array(65536))) !== null;) {
    pieces.push(buffer.subarray(0, count));
  }
  return concat(pieces);
}

/** Both ends of a link over one pipe. */
async function linked(accept) {
  const [up, down] = [new TransformStream(), new TransformStream()];
  const pipes = [pipeStream(up.readable, down.writable), pipeStream(down.readable, up.writable)];
  const [control, companion] = await Promise.all([
    gatewayEnd(pipes[0], undefined, accept),
    companionEnd(pipes[1]),
  ]);
  return { control, companion, [Symbol.dispose]: () => pipes.forEach((pipe) => pipe.close()) };
}

const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const options = { sanitizeOps: false, sanitizeResources: false };

Deno.test("messages arrive whole however they are cut, and leave what follows unread", () => {
  const message = fc.tuple(
    fc.dictionary(fc.string(), fc.string({ unit: "binary" }), { noNullPrototype: true }),
    fc.uint8Array(),
  );
  return forAll(
    fc.asyncProperty(fc.array(message), fc.uint8Array(), sizes, async (all, raw, sizes) => {
      const stream = cut(concat([...all.map((it) => encodeMessage(...it)), raw]), sizes);
      for (const sent of all) assert.deepEqual(await readMessage(stream, 65536), sent);
      assert.deepEqual(await readAll(stream), raw);
    }),
  );
});

Deno.test("garbage is no message, and a long one is refused before it is read", async () => {
  await assert.rejects(
    readMessage(cut(encodeMessage({}, new Uint8Array(99)).subarray(0, 8)), 100),
    /limit/,
  );
  await forAll(
    fc.asyncProperty(fc.uint8Array({ maxLength: 30 }), fc.nat(30), async (bytes, length) => {
      const framed = concat([new Uint8Array([0, 0, 0, length, 0, 0, 0, 0]), bytes]);
      const [head = {}] = await new Channel(cut(framed), 100).receive().catch(() => []) ?? [];
      assert.equal(typeof head, "object");
    }),
  );
});

Deno.test("an opening is passed on only with one address and real ports", () => {
  const good = { kind: "connection", address: "203.0.113.1", port: 80, sourcePort: 1 };
  assert.equal(checkOpening(good).address.text, good.address);
  const odd = fc.oneof(
    fc.jsonValue(),
    fc.constantFrom("203.0.113.0/24", "80", 65536, -1, 1.5, "a.test"),
  );
  forAll(fc.property(fc.constantFrom("address", "port", "sourcePort"), odd, (key, value) => {
    const opening = checkOpening({ ...good, [key]: value, more: 1 });
    if (!opening) return;
    assert.deepEqual(Object.keys(opening), Object.keys(good));
    assert.match(opening.address.text, /^[\da-f.:]+$/);
    for (const port of [opening.port, opening.sourcePort]) {
      assert.ok(Number.isInteger(port) && port >= 0 && port < 65536);
    }
  }));
});

Deno.test(
  "streams over one pipe keep their bytes apart, and can be half closed",
  options,
  async () => {
    using link = await linked(async (stream) => {
      await send(stream, (await readAll(stream)).reverse());
      await stream.closeWrite();
    });
    const size = fc.oneof(fc.nat(100), fc.nat(700_000));
    await forAll(
      fc.asyncProperty(
        fc.array(size, { maxLength: 8 }),
        (all) =>
          Promise.all(all.map(async (length, salt) => {
            const bytes = new Uint8Array(length).map((_, at) => at * 31 + salt);
            const stream = await link.companion.open();
            await send(stream, bytes);
            await stream.closeWrite();
            assert.ok(Buffer.from(await readAll(stream)).equals(bytes.reverse()));
            stream.close();
          })).then(() => {}),
      ),
      15,
    );
  },
);

Deno.test("a stream that nobody reads holds little, and holds up no other", options, async () => {
  const closing = Promise.withResolvers();
  using link = await linked(() => closing.promise);
  const stalled = await link.companion.open();
  let sent = 0;
  const flood = (async () => {
    for (; sent < 64; sent++) await send(stalled, new Uint8Array(256 * 1024));
  })();
  for (let turn = 0; turn < 200; turn++) {
    await send(link.control, new Uint8Array([turn]));
    assert.deepEqual(await readExactly(link.companion.control, 1), new Uint8Array([turn]));
  }
  assert.ok(sent < 8, `${sent} writes were taken`);
  closing.resolve();
  await assert.rejects(flood);
});

Deno.test("bytes that are not HTTP/2 open no stream, and end the link", options, () => {
  const preface = new TextEncoder().encode("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
  return forAll(
    fc.asyncProperty(fc.boolean(), fc.uint8Array({ minLength: 40 }), async (hasPreface, bytes) => {
      const pipe = cut(hasPreface ? concat([preface, bytes]) : bytes);
      assert.ok(await within(60_000, serveOver(pipe, 10, () => assert.fail()).then(() => true)));
    }),
    50,
  );
});

Deno.test("the companion hears at once that its input has ended", options, async () => {
  const [up, down] = [new TransformStream(), new TransformStream()];
  const pipe = pipeStream(up.readable, down.writable);
  // As through an `exec`, the other direction stays open.
  const [, { control }] = await Promise.all([
    gatewayEnd({ ...pipe, close() {} }, undefined, async () => {}),
    companionEnd(pipeStream(down.readable, up.writable)),
  ]);
  await pipe.closeWrite();
  assert.ok(await within(60_000, readAll(control).then(() => true, () => true)));
});
