import assert from "node:assert/strict";
import * as fc from "fast-check";
import { fromByteString, toByteString } from "../../../lib/bytes.ts";
import { list } from "../../../lib/files.ts";
import { redactor } from "../../../src/network/gateway/requests/redaction.ts";
import { ConnLog } from "../../../src/network/gateway/conn_log.ts";
import { sniff } from "../../../src/network/gateway/sniff.ts";
import { BEGINNING, parseRecords, readSince } from "../../../src/network/gateway/traffic.ts";
import { forAll, scratchFolder } from "../../support.ts";

const sized = (
  width,
  bytes,
) => [
  ...Array.from({ length: width }, (_, at) => bytes.length >> 8 * (width - 1 - at) & 255),
  ...bytes,
];

function clientHello(name, padding, recordSize) {
  const serverName = [0, 0, ...sized(2, sized(2, [0, ...sized(2, fromByteString(name))]))];
  const extensions = [0, 21, ...sized(2, Array(padding).fill(0)), ...serverName];
  const message = [
    1,
    ...sized(3, [
      3,
      3,
      ...Array(32).fill(7),
      0,
      ...sized(2, [0x13, 1]),
      1,
      0,
      ...sized(2, extensions),
    ]),
  ];
  const records = [];
  for (let at = 0; at < message.length; at += recordSize) {
    records.push(22, 3, 1, ...sized(2, message.slice(at, at + recordSize)));
  }
  return new Uint8Array(records);
}

const hello = fc.tuple(
  fc.domain().filter((it) => it.length < 200),
  fc.nat(2000),
  fc.integer({ min: 1, max: 3000 }),
);

Deno.test("a hello gives its name however it is cut, and nothing before it is whole", () => {
  forAll(fc.property(hello, fc.nat(), (parts, cut) => {
    const bytes = clientHello(parts[0].toUpperCase(), ...parts.slice(1));
    assert.deepEqual(sniff(bytes), { state: "done", service: "ssl", names: [parts[0]] });
    assert.equal(sniff(bytes.subarray(0, 1 + cut % (bytes.length - 1))).state, "more");
  }));
});

Deno.test("a hello cannot be hidden behind an alert or an odd version", () => {
  const bytes = clientHello("a.test", 0, 999);
  assert.equal(sniff(new Uint8Array([21, 3, 1, 0, 2, 1, 90, ...bytes])).state, "malformed");
  assert.deepEqual(sniff(bytes.with(1, 4)).names, ["a.test"]);
});

Deno.test("damaged hellos and random bytes never throw, and never give an odd name", () => {
  const damaged = fc.tuple(hello, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 })).map(
    ([[name, padding, size], edits]) => {
      const bytes = clientHello(name, padding % 20, size);
      for (const [at, value] of edits) bytes[at % bytes.length] = value;
      return bytes;
    },
  );
  const pieces = fc.constantFrom(
    "GET",
    " ",
    "/",
    "HTTP/1.1",
    "\r\n",
    "\n",
    "Host:",
    "a.test",
    ":80",
    "\0",
    "[",
    "http://",
    "\x1b",
  );
  const text = fc.array(pieces, { maxLength: 12 }).map((parts) =>
    fromByteString(`GET / HTTP/1.1\r\n${parts.join("")}\r\n\r\n`)
  );
  forAll(
    fc.property(fc.oneof(damaged, fc.uint8Array(), text), (bytes) => {
      for (const name of sniff(bytes).names) assert.match(name, /^[\w.:-]+$/);
    }),
    3000,
  );
});

Deno.test("every way of naming a host in an HTTP head is seen", () => {
  const rows = {
    "GET / HTTP/1.1\r\nHost: A.Test.:80\r\n\r\n": "done a.test",
    "\r\nget  /\tHTTP/1.0\nhost :a.test\nHOST: b.test\n\n": "done a.test b.test",
    "GET http://u@b.test/ HTTP/1.1\r\nHost:\r\n a.test\r\n\r\n": "done a.test b.test",
    "CONNECT [2001:db8:0::1]:443 HTTP/1.1\r\n\r\n": "done 2001:db8::1",
    "GET / HTTP/1.1\r\nHost: a.test b.test\r\n\r\n": "malformed",
    "GET / HTTP/1.1\r\nHost: a.test\r\n": "more",
    [`GET /${"a".repeat(70_000)}`]: "malformed",
    "EHLO a.test\r\n": "done",
    "\0\0\0\x08": "done",
  };
  for (const [text, expected] of Object.entries(rows)) {
    const { state, names } = sniff(fromByteString(text));
    assert.equal([state, ...names].join(" "), expected, text.slice(0, 80));
  }
});

Deno.test("a key is redacted wherever the chunks are cut", async () => {
  await forAll(
    fc.property(
      fc.array(fc.string({ unit: fc.constantFrom("k", "e", "y", "\xff"), maxLength: 5 })),
      (chunks) => {
        const redact = redactor([["keky", "-"]]);
        const output = [
          ...chunks.map((it) => redact(fromByteString(it))),
          redact(new Uint8Array(), true),
        ];
        assert.equal(output.map(toByteString).join(""), chunks.join("").replaceAll("keky", "-"));
      },
    ),
    1000,
  );
});

Deno.test("the log rotates, a reader follows it over that, and outrig's fields are there for outrig", () => {
  using folder = scratchFolder();
  const path = `${folder.path}/log`;
  const log = new ConnLog(path, { session: "s", container: "c", isOutrig: true }, 3000);
  let [position, ports] = [BEGINNING, []];
  for (let port = 0; port < 30; port++) {
    log.write({ began: 0, port, verdict: { action: "deny", rule: "deny[0]", host: "h" } });
    if (port % 3 !== 2) continue;
    const read = readSince(path, position);
    assert.ok(parseRecords(read.lines).every((it) => it["outrig.rule"] === "deny[0]"));
    [position, ports] = [read.position, [
      ...ports,
      ...parseRecords(read.lines).map((it) => it["id.resp_p"]),
    ]];
  }
  log.close();
  assert.deepEqual([ports, list(folder.path)], [[...Array(30).keys()], ["log", "log.1"]]);
});
