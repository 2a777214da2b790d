/** Downloads, from a stand-in on loopback that redirects to a second origin as the real hub does. */

import assert from "node:assert/strict";
import { join } from "node:path";
import { UsageError } from "../../lib/errors.ts";
import { list, stat } from "../../lib/files.ts";
import { sha256 } from "../../lib/hash.ts";
import { fetchWeights } from "../../src/agent/local/hub.ts";
import { eventually, scratchFolder } from "../support.ts";

const SIZE = 60_000;
const random = (size = SIZE) => crypto.getRandomValues(new Uint8Array(size));
const serve = (handler) => Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
const origin = (server) => `http://127.0.0.1:${server.addr.port}`;

/** Each entry of `cuts` is how many bytes one response sends before it ends, or waits for `gate`. */
function startHub(settings = {}) {
  const scratch = scratchFolder();
  const cacheRoot = join(scratch.path, "cache");
  const hub = { content: random(), cuts: [], asked: [], stored: [], ...settings };
  const note = (log, { url, headers }) =>
    log.push({
      path: new URL(url).pathname,
      range: headers.get("range"),
      token: headers.get("authorization"),
    });
  const storage = serve(async (request) => {
    note(hub.stored, request);
    const { length } = hub.content;
    const range = !hub.ignoresRange && /\d+/.exec(request.headers.get("range") ?? "");
    const start = Number(range?.[0] ?? 0);
    if (start >= length) return new Response(null, { status: 416 });
    const bytes = (hub.sent ?? hub.content).subarray(start);
    const cut = hub.cuts.shift() ?? bytes.length;
    const body = ReadableStream.from((async function* () {
      if (cut) yield bytes.subarray(0, cut);
      if (!hub.gate) return;
      await hub.gate;
      if (cut < bytes.length) yield bytes.subarray(cut);
    })());
    const headers = new Headers();
    if (range) headers.set("content-range", `bytes ${start}-${length - 1}/${length}`);
    if (hub.isPlain) headers.set("etag", `"${(await sha256(hub.content)).slice(0, 8)}"`);
    return new Response(body, { status: range ? 206 : 200, headers });
  });
  const front = serve(async (request) => {
    note(hub.asked, request);
    if (hub.status) return new Response(null, { status: hub.status });
    const { pathname } = new URL(request.url);
    if (pathname.startsWith("/old/")) {
      const location = pathname.replace("old", "acme");
      return new Response(null, { status: 307, headers: { location } });
    }
    const headers = {
      location: hub.location ?? `${origin(storage)}/blob`,
      "x-linked-etag": `"${(await sha256(hub.content)).slice(0, hub.isPlain ? 40 : 64)}"`,
      "x-linked-size": `${hub.content.length}`,
    };
    return new Response(null, { status: 302, headers });
  });
  Deno.env.set("HF_ENDPOINT", `${origin(front)}/`);
  const source = { kind: "hub", id: "acme/tiny", files: ["m.gguf"], revision: "main", cacheRoot };
  const stop = () => Promise.all([front.shutdown(), storage.shutdown()]);
  return Object.assign(hub, {
    source,
    stop,
    scratch: scratch.path,
    target: join(cacheRoot, "acme+tiny/main/m.gguf"),
    fetch: (changes) => fetchWeights({ ...source, ...changes }),
    ranges: () => hub.stored.map(({ range }) => range),
    async assertFetches() {
      assert.deepEqual(Deno.readFileSync(await hub.fetch()), hub.content);
      assert.deepEqual(list(join(cacheRoot, ".partial")), []);
    },
    /** Leaves the first 20,000 bytes behind. */
    async interrupt() {
      hub.cuts = [20_000, 0];
      await assert.rejects(hub.fetch(), /could not download m\.gguf/);
      assert.ok(!stat(hub.target));
      hub.stored.length = 0;
    },
    async [Symbol.asyncDispose]() {
      await stop();
      scratch[Symbol.dispose]();
      for (const name of ["HF_ENDPOINT", "HF_TOKEN"]) Deno.env.delete(name);
    },
  });
}

Deno.test("a file is downloaded once, and then needs no hub", async () => {
  await using hub = startHub();
  await hub.assertFetches();
  await hub.stop();
  await hub.assertFetches();
  await assert.rejects(hub.fetch({ revision: "v2" }), /could not download m\.gguf from http/);
});

Deno.test("any shard stands for all, and names are escaped in the URL", async () => {
  await using hub = startHub();
  const path = await hub.fetch({ files: ["q 4/m#-00002-of-00002.gguf"], revision: "refs/pr/1" });
  assert.ok(path.endsWith("/acme+tiny/refs%2Fpr%2F1/q 4/m#-00001-of-00002.gguf"), path);
  assert.deepEqual(
    hub.asked.map(({ path }) => path),
    [1, 2].map((it) => `/acme/tiny/resolve/refs%2Fpr%2F1/q%204/m%23-0000${it}-of-00002.gguf`),
  );
  await assert.rejects(hub.fetch({ files: ["a.gguf", "b.gguf"] }), /b\.gguf, which is not a shard/);
});

Deno.test("the token follows a redirect within the hub, and no other", async () => {
  await using hub = startHub();
  Deno.env.set("HF_TOKEN", "made-up");
  await hub.fetch({ id: "old/tiny" });
  assert.deepEqual(hub.asked.map(({ token }) => token), ["Bearer made-up", "Bearer made-up"]);
  assert.deepEqual(hub.stored.map(({ token }) => token), [null]);
});

Deno.test("a broken download goes on from where it stopped, at once or in a later run", async () => {
  await using hub = startHub();
  await hub.interrupt();
  hub.cuts = [10_001];
  await hub.assertFetches();
  assert.deepEqual(hub.ranges(), ["bytes=19999-", "bytes=29999-"]);
});

Deno.test("it starts afresh if the server ignores Range, or the file has changed", async () => {
  for (
    const [change, ranges] of [
      [{ ignoresRange: true }, ["bytes=19999-"]],
      [{ content: random() }, ["bytes=19999-", null]],
      [{ content: random(100) }, ["bytes=19999-", null]],
    ]
  ) {
    // With no checksum, nothing later would notice a mix of two files.
    await using hub = startHub({ isPlain: true });
    await hub.interrupt();
    Object.assign(hub, change);
    await hub.assertFetches();
    assert.deepEqual(hub.ranges(), ranges);
  }
});

Deno.test("a file with the wrong checksum or size is thrown away", async () => {
  for (const settings of [{ sent: random() }, { sent: random(SIZE + 1), isPlain: true }]) {
    await using hub = startHub(settings);
    await assert.rejects(hub.fetch(), /does not match the size or checksum/);
    assert.ok(!stat(hub.target));
    hub.sent = undefined;
    await hub.assertFetches();
    assert.deepEqual(hub.ranges(), [null, null]);
  }
});

Deno.test("of two processes, one downloads and shows progress while the other waits", async () => {
  const gate = Promise.withResolvers();
  await using hub = startHub({ cuts: [20_000], gate: gate.promise });
  const script = `import { fetchWeights } from "${
    import.meta.resolve("../../src/agent/local/hub.ts")
  }";
    (await import("${import.meta.resolve("../../lib/waiting.ts")}")).showWaits(true);
    console.log(await fetchWeights(${JSON.stringify(hub.source)}));`;
  let said = "";
  const both = Promise.all([1, 2].map(async () => {
    const args = ["eval", "--no-config", script];
    const child = new Deno.Command(Deno.execPath(), { args, stdout: "piped", stderr: "piped" })
      .spawn();
    for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) said += text;
    await child.status;
    return await new Response(child.stdout).text();
  }));
  try {
    await eventually("one waits", () => said.includes("Waiting for another download of m.gguf"));
    assert.ok(!stat(hub.target));
  } finally {
    gate.resolve();
  }
  assert.deepEqual(await both, [`${hub.target}\n`, `${hub.target}\n`]);
  assert.match(said, /Downloading m\.gguf: 0% of 0\.1 MiB\n.*Downloaded m\.gguf/s);
  await hub.assertFetches();
  assert.equal(hub.stored.length, 1);
});

Deno.test("a refusal says what to check, and a redirect cannot name a local file", async () => {
  await using hub = startHub();
  for (const [status, remedy] of [[401, /HF_TOKEN/], [404, /model-file/], [503, /later/]]) {
    hub.status = status;
    await assert.rejects(hub.fetch(), { message: new RegExp(`status ${status}`), remedy });
  }
  Object.assign(hub, { status: undefined, location: `file://${hub.scratch}/m.gguf` });
  await assert.rejects(hub.fetch(), /redirects from http: to file:/);
  hub.location = "/again";
  await assert.rejects(hub.fetch(), /redirects without end/);
});

Deno.test("no name leads out of the cache", async () => {
  await using hub = startHub();
  for (const name of ["../x", "..", ".", "a/../../x", "/x", "a//b", "a/", "", "a\\b", "a\0"]) {
    for (const changes of [{ id: name }, { revision: name }, { files: [name] }]) {
      await assert.rejects(hub.fetch(changes), UsageError, JSON.stringify(changes));
    }
  }
  assert.deepEqual([hub.asked, list(hub.scratch)], [[], []]);
});
