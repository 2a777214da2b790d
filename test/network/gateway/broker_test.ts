import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat, fromByteString, toByteString } from "../../../lib/bytes.ts";
import { encodeMessage } from "../../../lib/messages.ts";
import { join, pipeStream, send, serve } from "../../../lib/sockets.ts";
import { Gateway } from "../../../src/network/gateway/main/gateway.ts";
import { redactedFrames } from "../../../src/network/gateway/requests/redaction.ts";
import { BEGINNING, parseRecords, readSince } from "../../../src/network/gateway/traffic.ts";
import { eventually, forAll, scratchFolder } from "../../support.ts";

const KEY = "made-up-key";
const AUTHORISED = { authorization: "Bearer stand-in" };
const LOOPBACK = { hostname: "127.0.0.1", port: 0 };
const test = (name, fn) => Deno.test({ name, fn, sanitizeOps: false, sanitizeResources: false });

async function api(request, seen) {
  const { pathname, search } = new URL(request.url);
  const key = request.headers.get("authorization");
  seen.push({ path: pathname + search, ...Object.fromEntries(request.headers) });
  if (pathname === "/v1/no") return new Response(`bad ${key}`.repeat(20_000), { status: 401 });
  if (pathname === "/v1/packed") {
    const body = new Response(key).body.pipeThrough(new CompressionStream("gzip"));
    return new Response(body, { headers: { "content-encoding": search.slice(1) } });
  }
  if (pathname === "/v1/early") return new Response("early", { status: 413 });
  if (pathname === "/v1/events") {
    const start = (stream) => stream.enqueue(new Uint8Array(1));
    return new Response(new ReadableStream({ start, cancel: () => void seen.push("let go") }));
  }
  if (pathname !== "/v1/socket") return new Response(`${key} ${(await request.bytes()).length}`);
  const { socket, response } = Deno.upgradeWebSocket(request, { protocol: "chat" });
  socket.onopen = () => socket.send(`hello ${key}`);
  socket.onmessage = ({ data }) => data === "bye" ? socket.close(4000, key) : socket.send(data);
  return response;
}

/** A real gateway between a port on loopback and a careless API. */
function brokered() {
  const [folder, seen] = [scratchFolder(), []];
  const upstream = Deno.serve({ ...LOOPBACK, onListen() {} }, (request) => api(request, seen));
  const gateway = new Gateway({ log: { path: `${folder.path}/log` } });
  const configure = ({ value = KEY, deny = [] } = {}) =>
    gateway.configure({
      rules: { mode: "default", allow: [], deny, lanAccess: [] },
      routed: [],
      secrets: [
        value &&
        {
          name: "K",
          upstream: `http://127.0.0.1:${upstream.addr.port}/v1`,
          standIns: ["stand-in"],
          value,
        },
      ],
    });
  configure();
  const [link, front] = [Deno.listen(LOOPBACK), Deno.listen(LOOPBACK)];
  serve(link, 99, (stream) => gateway.accept(stream));
  serve(front, 99, async (client) => {
    const stream = await Deno.connect(link.addr);
    await send(stream, encodeMessage({ kind: "broker", index: 0 }));
    await join(client, stream);
  });
  return {
    seen,
    configure,
    url: `http://127.0.0.1:${front.addr.port}`,
    log: () => parseRecords(readSince(`${folder.path}/log`, BEGINNING).lines),
    /** All that comes back until the broker closes. `next` is sent after the first answer. */
    async raw(text, next) {
      const connection = await Deno.connect(front.addr);
      await send(connection, fromByteString(text));
      let answer = "";
      for await (const chunk of connection.readable) {
        answer += toByteString(chunk);
        if (!next || !answer.endsWith("\r\n0\r\n\r\n")) continue;
        await send(connection, fromByteString(next));
        next = undefined;
      }
      return answer;
    },
    [Symbol.dispose]: () => (link.close(), front.close(), folder[Symbol.dispose]()),
  };
}

function open(url) {
  const socket = new WebSocket(`${url}/socket?q=1`, { headers: AUTHORISED, protocols: ["chat"] });
  const events = [];
  socket.onmessage = ({ data }) => events.push(data);
  socket.onclose = ({ code, reason }) => events.push(`closed ${code} ${reason}`);
  return { socket, next: () => eventually("a message has come", () => events.shift()) };
}

const upgrade = (path) =>
  `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: WebSocket\r\n` +
  "Authorization: stand-in\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n";

test("a WebSocket gets the key, never shows it, and outlasts a new one", async () => {
  using it = brokered();
  const { socket, next } = open(it.url);
  assert.equal(await next(), "hello Bearer stand-in");
  assert.equal(socket.protocol, "chat");
  assert.deepEqual([it.seen[0].path, it.seen[0].authorization], [
    "/v1/socket?q=1",
    `Bearer ${KEY}`,
  ]);
  it.configure({ value: "made-up-second" });
  socket.send(`é${KEY}`.repeat(200_000));
  assert.ok(await next() === "éstand-in".repeat(200_000));
  await (await fetch(it.url, { headers: AUTHORISED })).text();
  assert.equal(it.seen[1].authorization, "Bearer made-up-second");
  socket.send("bye");
  assert.equal(await next(), "closed 4000 Bearer stand-in");
  const record = await eventually("it is logged", () => it.log()[1]);
  assert.deepEqual([record["sandbox.path"], record["sandbox.status"]], ["/socket", 101]);
  assert.ok(record.orig_bytes > 2_600_000 && record.resp_bytes > 2_000_000);
});

test("a deny rule, or the loss of its secret, cuts a WebSocket and refuses the next", async () => {
  const denied = { deny: [{ host: "127.0.0.1", label: "deny[0]" }] };
  for (const [change, status] of [[denied, 403], [{ value: null }, 503]]) {
    using it = brokered();
    const { next } = open(it.url);
    await next();
    it.configure(change);
    assert.match(await next(), /^closed/);
    assert.equal(it.log()[0].conn_state, "RSTO");
    assert.match(await it.raw(upgrade("/socket")), new RegExp(`^HTTP/1.1 ${status}`));
    assert.equal(it.seen.length, 1);
  }
});

test("a refused upgrade is an answer like any other, and what follows it goes nowhere", async () => {
  using it = brokered();
  const answer = await it.raw(
    `GET /first HTTP/1.1\r\n\r\n${
      upgrade("http://elsewhere.test/../no")
    }GET /outside HTTP/1.1\r\n\r\n`,
  );
  const joined = answer.replace(/\r\n[\da-f]+\r\n/g, "");
  assert.match(joined, /^HTTP\/1.1 200.*HTTP\/1.1 401.*\r\n(bad stand-in){20000}\r\n$/s);
  assert.ok(!answer.includes(KEY));
  assert.deepEqual(it.seen.map(({ path }) => path), ["/v1/first", "/v1/no"]);
  assert.equal(it.seen[1]["sec-websocket-extensions"], undefined);
  assert.deepEqual(it.log().map((record) => record["sandbox.status"]), [200, 401]);
});

test("plain requests: large bodies, an early answer, another kind of upgrade, and garbage", async () => {
  using it = brokered();
  const post = async (path, size) =>
    (await fetch(it.url + path, {
      method: "POST",
      headers: AUTHORISED,
      body: new Uint8Array(size),
    })).text();
  assert.equal(await post("/", 20_000_000), "Bearer stand-in 20000000");
  assert.equal(it.seen[0]["content-length"], "20000000");
  assert.match(
    await it.raw(
      `POST /early HTTP/1.1\r\nContent-Length: 20000000\r\n\r\n${"x".repeat(20_000_000)}` +
        "GET / HTTP/1.1\r\nConnection: close\r\n\r\n",
    ),
    /^HTTP\/1.1 (413|502).*HTTP\/1.1 200/s,
  );
  assert.equal(await post("/", 0), "Bearer stand-in 0");
  assert.match(
    await it.raw(
      "POST //a HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 200000\r\n\r\n" +
        "x".repeat(200_000),
      "HEAD / HTTP/1.1\r\nConnection: close\r\n\r\n",
    ),
    /^HTTP\/1.1 200.*null 200000.*HTTP\/1.1 200/s,
  );
  assert.match(await it.raw("\0nonsense\r\n\r\n"), /^(HTTP\/1.1 400|$)/);
  assert.equal(await post("/", 1), "Bearer stand-in 1");
});

test("a key is hidden in a packed answer and in Basic authentication", async () => {
  using it = brokered();
  const get = async (path, headers = AUTHORISED) =>
    (await fetch(it.url + path, { headers })).text();
  assert.equal(await get("/packed?gzip"), "Bearer stand-in");
  assert.match(await get("/packed?unknown"), /form that was not asked for/);
  const authorization = `Basic ${btoa("me:stand-in")}`;
  assert.equal(await get("/", { authorization }), `${authorization} 0`);
  assert.equal(it.seen.at(-1).authorization, `Basic ${btoa(`me:${KEY}`)}`);
  await get("/", { authorization: "Bearer stand-in_2" });
  assert.equal(it.seen.at(-1).authorization, "Bearer stand-in_2");
});

test("a client that leaves in mid-answer lets go of the upstream, and is logged", async () => {
  using it = brokered();
  const reader = (await fetch(`${it.url}/events`)).body.getReader();
  await reader.read();
  await reader.cancel();
  await eventually("both have happened", () => it.seen.includes("let go") && it.log().length, 20);
});

const framesOf = (bytes) =>
  Array.fromAsync(
    redactedFrames(pipeStream(ReadableStream.from([bytes]), new WritableStream()), [["keky", "-"]]),
  );

Deno.test("a key is redacted wherever a message is cut into frames", async () => {
  const pieces = fc.array(fc.string({ unit: fc.constantFrom(..."key"), maxLength: 6 }), {
    minLength: 1,
  });
  const frame = (first, text) => fromByteString(String.fromCharCode(first, text.length) + text);
  await forAll(fc.asyncProperty(pieces, async (texts) => {
    const firsts = texts.map((_, at) => (at ? 0 : 1) | (at === texts.length - 1 ? 0x80 : 0));
    const frames = await framesOf(
      concat(texts.flatMap((text, at) => [frame(0x89, "keky"), frame(firsts[at], text)])),
    );
    const [pings, data] = [0, 1].map((odd) => frames.filter((_, at) => at % 2 === odd));
    assert.ok(pings.every((it) => toByteString(it) === "\x89\x01-"));
    assert.deepEqual(data.map(([first]) => first), firsts);
    assert.equal(
      data.map((it) => toByteString(it.subarray(2))).join(""),
      texts.join("").replaceAll("keky", "-"),
    );
  }));
  for (const bytes of [[0xc1, 0], [0x81, 0x80, 0, 0, 0, 0], [0x89, 126, 1, 0], [0x81, 5, 1]]) {
    await assert.rejects(framesOf(new Uint8Array(bytes)), /frame/);
  }
});
