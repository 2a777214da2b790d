import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat } from "../../../lib/bytes.ts";
import { Failure } from "../../../lib/errors.ts";
import { attempt } from "../../../lib/process.ts";
import { pipeStream } from "../../../lib/sockets.ts";
import { FLUSH, packet, readUpdates } from "../../../src/network/gateway/git/wire.ts";
import { endpointsOf, routesFor } from "../../../src/git/remote_endpoints.ts";
import { isPlainName, judge } from "../../../src/workspace/remotes/push_rule.ts";
import { forAll, scratchFolder } from "../../support.ts";
import { readCreated, writeCreated } from "../../../src/workspace/remotes/created.ts";

const local = (pairs) => pairs.map(([key, value]) => ({ scope: "local", key, value }));
const streamOf = (chunks) => pipeStream(ReadableStream.from(chunks), new WritableStream());
const oid = fc.stringMatching(/^[\da-f]{40}$/);

Deno.test("each form of URL has its server, and a path or a helper has none", () => {
  const found = (url) => {
    const [it] = endpointsOf(local([["remote.origin.url", url]]));
    return it && `${it.host} ${it.port} ${it.address}`;
  };
  for (
    const [url, expected] of Object.entries({
      "https://user:secret@GitHub.com/team/app.git/": "github.com 443 github.com/team/app.git",
      "http://git.lan:3000/app?token=secret": "git.lan 3000 git.lan/app",
      "git@github.com:team/app.git": "github.com 22 github.com/team/app.git",
      "Work:/srv/my app": "work 22 work/srv/my_20app",
      "git+ssh://git@[2001:db8::1]:2222/~me/app": "2001:db8::1 2222 [2001:db8::1]/~me/app",
      "/srv/app.git": undefined,
      "../a:b": undefined,
      "file:///srv/app.git": undefined,
      "ext::sh -c id": undefined,
      "git://example.org/app": undefined,
    })
  ) assert.equal(found(url), expected, url);
});

Deno.test("remotes that look alike get addresses of their own, and no route holds a password", () => {
  const url = fc.tuple(
    fc.constantFrom("https://me:secret@a.test/", "ssh://a.test:2/", "me@a.test:", "a.test:/", "x:"),
    fc.constantFrom("app", "app/", "a b", "a_20b"),
  ).map((it) => it.join(""));
  forAll(fc.property(fc.uniqueArray(url, { maxLength: 5 }), (urls) => {
    const endpoints = endpointsOf(local([
      ["url.https://secret@a.test/.insteadof", "x:"],
      ...urls.map((it, index) => [`remote.r${index}.url`, it]),
    ]));
    const fetched = endpoints.filter(({ service }) => service === "fetch");
    assert.equal(new Set(fetched.map(({ address }) => address)).size, urls.length);
    assert.doesNotMatch(JSON.stringify([...routesFor(endpoints)]), /secret/);
  }));
});

Deno.test("updates are read however they are cut, and anything else is refused", async () => {
  const update = fc.record({ from: oid, to: oid, ref: fc.stringMatching(/^refs\/[!-~é]{1,40}$/) });
  await forAll(fc.asyncProperty(fc.array(update), fc.nat(), async (updates, at) => {
    const lines = updates.map(({ from, to, ref }, index) =>
      packet(`${from} ${to} ${ref}${index ? "\n" : "\0 report-status"}`)
    );
    const all = concat([...lines, FLUSH]);
    const cut = 1 + at % (all.length - 1);
    const read = await readUpdates(streamOf([all.slice(0, cut), all.slice(cut)]));
    assert.deepEqual(read, updates.map((it) => ({ ...it })));
    await assert.rejects(readUpdates(streamOf([all.slice(0, cut)])), Failure);
  }));
  await forAll(fc.asyncProperty(fc.uint8Array(), fc.string(), async (bytes, text) => {
    await assert.rejects(readUpdates(streamOf([packet(text, bytes), FLUSH])), Failure);
  }));
});

Deno.test("a name that we take is one that git takes", async () => {
  const name = fc.array(fc.constantFrom(..."aaaé1//..-+@{*:^~ \\", ".lock", "HEAD"), {
    maxLength: 6,
  })
    .map((it) => it.join("")).filter(isPlainName);
  await forAll(
    fc.asyncProperty(name, async (it) => {
      assert.equal((await attempt(["git", "check-ref-format", `refs/heads/${it}`])).code, 0);
    }),
    100,
  );
});

Deno.test("by default, all that passes is a new branch or a fast-forward of the sandbox's own", async () => {
  // One line of history, so that a smaller id is an ancestor.
  const commit = fc.constantFrom(..."123").map((it) => it.repeat(40));
  const maybe = fc.oneof(commit, fc.constant("0".repeat(40)));
  const ref = fc.constantFrom("refs/heads/main", "refs/heads/a", "refs/heads/b", "refs/tags/t");
  const refs = fc.array(fc.tuple(ref, commit)).map((it) => new Map(it));
  const isAncestor = (older, newer) => Promise.resolve(older <= newer);
  const seen = new Set();
  await forAll(
    fc.asyncProperty(
      fc.record({ ref, from: maybe, to: maybe }),
      refs,
      refs,
      async (update, now, created) => {
        const [main, before] = [now.get("refs/heads/main"), now.get(update.ref)];
        const remote = { refs: now, head: main && { oid: main, ref: "refs/heads/main" } };
        const rule = { branches: [], force: false };
        const verdict = await judge(update, { rule, remote, created, isAncestor });
        if (verdict.refusal) return;
        seen.add(verdict.rule);
        assert.match(`${update.ref} ${update.to}`, /^refs\/heads\/[ab] [^0]/);
        assert.ok(!before || created.has(update.ref) && before <= update.to);
      },
    ),
    2000,
  );
  assert.deepEqual([...seen].sort(), ["git.new-branch", "git.own-branch"]);
});

Deno.test("with a field of the wrong type, no branch counts as created", () => {
  using folder = scratchFolder();
  writeCreated(folder.path, new Map([["refs/heads/a", "commit"]]));
  assert.equal(readCreated(folder.path).size, 1);
  writeCreated(folder.path, new Map([["refs/heads/a", 1]]));
  assert.equal(readCreated(folder.path).size, 0);
});
