import assert from "node:assert/strict";
import * as fc from "fast-check";
import { linesOf } from "../../lib/lines.ts";
import { parseOverride, resolveVariables } from "../../src/mcp/declared.ts";
import { planAdmission, refusal } from "../../src/mcp/admission.ts";
import { servedName } from "../../src/mcp/names.ts";
import { forAll } from "../support.ts";

Deno.test("lines are the same however they are cut, and an endless one is refused", async () => {
  const line = fc.string({ unit: "binary" }).map((it) => it.replaceAll("\n", ""));
  await forAll(fc.asyncProperty(fc.array(line), fc.array(fc.nat(200)), async (lines, cuts) => {
    const bytes = new TextEncoder().encode(lines.map((it) => `${it}\n`).join(""));
    const edges = [0, ...cuts.sort((a, b) => a - b), bytes.length + 200];
    const chunks = edges.slice(1).map((end, at) => bytes.subarray(edges[at], end));
    assert.deepEqual(await Array.fromAsync(linesOf(chunks, 1000)), lines);
  }));
  const endless = new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(100)) });
  await assert.rejects(Array.fromAsync(linesOf(endless, 1000)), /limit of 1000 bytes/);
});

Deno.test("served names fit, differ, and stay as they are where they can", () => {
  const server = fc.constantFrom("a", "a__b", "x".repeat(70));
  const tool = fc.oneof(fc.constantFrom("b__c", "c", "c.", "c!"), fc.string({ unit: "binary" }));
  forAll(fc.property(fc.array(fc.tuple(server, tool)), (pairs) => {
    const taken = new Set();
    for (const pair of pairs) {
      const [plain, name] = [pair.join("__"), servedName(...pair, taken)];
      assert.match(name, /^[a-zA-Z0-9_-]{1,64}$/);
      assert.ok(!taken.has(name));
      assert.equal(name === plain, /^[\w-]{1,64}$/.test(plain) && !taken.has(plain));
      taken.add(name);
    }
  }));
});

Deno.test("--env keeps its value whole, and a brokered key stays a stand-in", () => {
  forAll(fc.property(fc.constantFrom(undefined, "a-b"), fc.string(), (server, value) => {
    const text = `${server ? `${server}:` : ""}KEY=${value}`;
    assert.deepEqual(parseOverride(text), { server, key: "KEY", value });
  }));
  for (const bad of ["KEY", "=a", "a b=c", "a:b:C=d"]) assert.throws(() => parseOverride(bad));
  const env = { REAL: "made-up", EMPTY: "" };
  assert.deepEqual(
    resolveVariables("s", { A: "${REAL}", B: "${EMPTY}" }, { secrets: { REAL: {} } }, { env }),
    { A: "stand-in-for-REAL", B: "" },
  );
});

Deno.test("only loopback and sockets may go without a token", () => {
  for (const good of ["127.0.0.1:0", "127.9.9.9:80", "[::1]:1", "localhost:1", "unix:a"]) {
    assert.equal(planAdmission(good).token, undefined);
  }
  for (
    const open of ["0.0.0.0:1", "[::]:1", "192.0.2.1:1", "[::ffff:192.0.2.1]:1", "0127.0.0.1:1"]
  ) {
    assert.throws(() => planAdmission(open), /needs a token/);
  }
  for (
    const bad of ["", "80", ":80", "0:80", "name.test:80", "127.0.0.1:65536", "::1:80", "unix:"]
  ) {
    assert.throws(() => planAdmission(bad), /takes IP:PORT/);
  }
  assert.throws(() => planAdmission("0.0.0.0:1", "short"), /16 or more/);
});

Deno.test("no foreign name gets in as Host or Origin", () => {
  const status = (admission, headers) => refusal(new Headers(headers), admission)?.[0] ?? 200;
  const local = planAdmission("127.0.0.1:80");
  const part = fc.constantFrom("localhost", "127.0.0.1", "[::1]", ".", ":80", "@", "#", "/", "-");
  const foreign = fc.array(part, { maxLength: 4 }).map((parts) => `${parts.join("")}page.test`);
  forAll(fc.property(foreign, (name) => {
    assert.equal(status(local, { host: name }), 403);
    assert.equal(status(local, { host: "localhost:81", origin: `http://${name}` }), 403);
  }));
  assert.equal(status(local, { host: "localhost:81", origin: "http://localhost:81" }), 200);
  assert.equal(status(local, { host: "localhost:81", origin: "http://localhost:82" }), 403);
  assert.equal(status(local, { host: "localhost", origin: "null" }), 403);
  const token = "a-made-up-token-1234";
  const open = planAdmission("0.0.0.0:80", token, ["Box.test"]);
  const hosts = ["box.test", "192.0.2.1:80", "other.test"];
  const authorization = `Bearer ${token}`;
  assert.deepEqual(hosts.map((host) => status(open, { host, authorization })), [200, 200, 403]);
});
