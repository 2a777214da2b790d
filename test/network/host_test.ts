import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseRange } from "../../lib/address.ts";
import { decodeQuery, decodeReply, encodeAnswers, encodeQuery } from "../../lib/dns.ts";
import { parseRouters } from "../../src/host/routers.ts";
import { timeZone } from "../../src/host/time_zone.ts";
import { withoutToken } from "../../src/network/gateway/proxy_http.ts";
import { forAll } from "../support.ts";

Deno.test("routers are read from Linux's tables and from macOS's netstat", () => {
  const zeros = "0".repeat(32);
  const linux = `Iface\tDestination\tGateway \tFlags
eth0\t00000000\t016433C6\t0003\t0\t0\t0\t00000000
eth0\t004DA8C0\t00000000\t0001\t0\t0\t0\t00FFFFFF
${zeros} 00 ${zeros} 00 20010db8009900000000000000000001 00000400 00000001 00000000 00000003 eth0
${zeros} 00 ${zeros} 00 ${zeros} ffffffff 00000001 00000000 00200200 lo`;
  assert.deepEqual(parseRouters(linux), ["198.51.100.1", "2001:db8:99::1"]);
  const macos = `Destination Gateway Flags Netif Expire
default 198.51.100.1 UGScg en0
198.51.100 link#4 UCS en0 !
198.51.100.7 a:b:c:d:e:f UHLWI en0 1186`;
  assert.deepEqual(parseRouters(macos), ["198.51.100.1"]);
  forAll(fc.property(fc.string(), (text) => parseRouters(text).every(parseRange)));
});

Deno.test("TZ, in each of its forms", () => {
  const rows = { ":Asia/Tokyo": "Asia/Tokyo", "EST5EDT": "EST5EDT", "": "UTC", "/none": undefined };
  for (const [TZ, zone] of Object.entries(rows)) assert.equal(timeZone({ TZ }), zone);
});

Deno.test("a DNS reply counts only for its own question, and a long one is marked as cut", () => {
  const question = { name: "a.test", type: "TXT" };
  const query = decodeQuery(encodeQuery(7, question));
  const reply = (size) =>
    encodeAnswers(query, 0, Array(size).fill({ ...question, ttl: 1, data: "x".repeat(200) }));
  assert.equal(decodeReply(reply(5), 7, question).answers.length, 5);
  assert.equal(decodeReply(reply(6), 7, question).isTruncated, true);
  assert.equal(decodeReply(reply(1), 8, question), undefined);
  assert.equal(decodeReply(reply(1), 7, { ...question, name: "b.test" }), undefined);
  forAll(fc.property(fc.uint8Array(), (bytes) => decodeReply(bytes, 7, question) === undefined));
});

Deno.test("a proxy's login is taken out of its error pages, however they escape it", () => {
  forAll(fc.property(fc.base64String({ minLength: 12 }), (token) => {
    const html = token.replace(/[+/]/g, (it) => `&#${it.charCodeAt(0)};`);
    for (const quoted of [token, encodeURIComponent(token), html]) {
      assert.match(withoutToken(`<${quoted}>`, token), /^<hidden(=|%3D)*>$/);
    }
  }));
});
