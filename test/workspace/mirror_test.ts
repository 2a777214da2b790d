import assert from "node:assert/strict";
import * as fc from "fast-check";
import { list, lstat } from "../../lib/files.ts";
import { Agreement } from "../../src/workspace/mirror/agreement.ts";
import { staysInside } from "../../src/workspace/mirror/filter.ts";
import { Filter, neverFlowsBack } from "../../src/workspace/mirror/filter.ts";
import { FolderEnd } from "../../src/workspace/mirror/folder_end.ts";
import { Mirror } from "../../src/workspace/mirror/mirror.ts";
import { Tree } from "../../src/workspace/mirror/tree.ts";
import { forAll, scratchFolder, writeFiles } from "../support.ts";

function contents(root, path = "") {
  return Object.fromEntries(
    list(`${root}/${path}`).flatMap((name) => {
      const [inner, full] = [path + name, `${root}/${path}${name}`];
      const info = lstat(full);
      if (info.isDirectory) {
        return [[`${inner}/`, ""], ...Object.entries(contents(root, `${inner}/`))];
      }
      return [[
        inner,
        info.isSymlink
          ? `-> ${Deno.readLinkSync(full)}`
          : Deno.readTextFileSync(full) + (info.mode & 0o100 ? "*" : ""),
      ]];
    }),
  );
}

/** Both ends in this process, with real folders and real watchers. */
function mirrored(files, exclude) {
  const folder = scratchFolder();
  const [host, copy, cookies] = ["host", "copy", "cookies"].map((name) => `${folder.path}/${name}`);
  [host, copy, cookies].forEach((path) => Deno.mkdirSync(path));
  writeFiles(host, files);
  let trees = [];
  const shell = (cwd) => (script) =>
    new Deno.Command("sh", { args: ["-ec", script], cwd }).outputSync().success;
  const it = {
    host: shell(host),
    copy: shell(copy),
    onHost: () => contents(host),
    inCopy: () => contents(copy),
    /** As after a kill: all that was not stored is gone. */
    restart() {
      trees.forEach((tree) => tree[Symbol.dispose]());
      const filter = new Filter({ exclude, covered: [] });
      trees = [host, copy].map((root) =>
        new Tree(root, filter, Deno.makeTempDirSync({ dir: cookies }), () => {})
      );
      const ends = { host: new FolderEnd(trees[0]), copy: new FolderEnd(trees[1]) };
      it.mirror = new Mirror(
        ends,
        new Agreement(`${folder.path}/agreement`),
        neverFlowsBack(["hooks", "missing/script"]),
      );
    },
    flush: async () => (await it.mirror.flush()).map(({ path }) => path),
    [Symbol.dispose]() {
      trees.forEach((tree) => tree[Symbol.dispose]());
      folder[Symbol.dispose]();
    },
  };
  it.restart();
  return it;
}

Deno.test("every kind of change crosses, both ways", async () => {
  for (const side of ["host", "copy"]) {
    using it = mirrored({ keep: "", a: "1", "d/b": "2", "e/c": "3", f: "4" }, [
      "*.key",
      "!public.key",
    ]);
    await it.flush();
    assert.ok(
      it[side](
        `printf new >a; chmod +x a; mv d moved; rm -r e f; printf file >e; mkdir -p f/empty; ln -s ../a f/link
      printf p >public.key; head -c 5000000 /dev/urandom | base64 >large`,
      ),
    );
    assert.deepEqual(await it.flush(), []);
    assert.deepEqual(it.inCopy(), it.onHost());
    assert.deepEqual(Object.keys(it.onHost()), [
      "a",
      "e",
      "f/",
      "f/empty/",
      "f/link",
      "keep",
      "large",
      "moved/",
      "moved/b",
      "public.key",
    ]);
    assert.equal(it.onHost().a, "new*");
  }
});

Deno.test("hidden files survive whatever is done to their folders, and links out never cross", async () => {
  using it = mirrored({
    a: "",
    b: "",
    "d/x.key": "secret",
    "d/f": "",
    "e/y.key": "secret",
    "g/z.key": "secret",
    "vault/v": "secret",
    "h/f": "",
  }, ["*.key", "vault/"]);
  await it.flush();
  it.host("ln -s /etc out; mkdir ../outside");
  it.copy(
    "rm -r d g h; mv e e2; echo own >e2/y.key; echo own >vault; ln -s ../outside h; ln -s . here; ln -s here/.. up; mkdir out; echo >out/x; echo >g",
  );
  assert.deepEqual(await it.flush(), ["g"]);
  it.host("echo >h/new");
  await it.flush();
  assert.deepEqual(Object.keys(it.onHost()).filter((path) => !path.endsWith("/")), [
    "a",
    "b",
    "d/x.key",
    "e/y.key",
    "g/z.key",
    "h/f",
    "h/new",
    "here",
    "out",
    "vault/v",
  ]);
  assert.ok(!JSON.stringify(it.inCopy()).includes("secret") && it.host("rmdir ../outside"));
});

Deno.test("our config, hooks and repositories never flow back", async () => {
  using it = mirrored({ "sandbox.toml": "mine", "hooks/pre-commit": "mine", a: "" }, ["x"]);
  await it.flush();
  const before = it.onHost();
  it.copy(
    "echo evil | tee sandbox.toml sandbox.local.toml hooks/post-commit >.alca.toml; rm hooks/pre-commit; mkdir .GIT; echo >.GIT/config; ln -s . missing",
  );
  assert.deepEqual([await it.flush(), it.onHost()], [[], before]);
  assert.deepEqual([it.inCopy()["sandbox.toml"], it.inCopy()["hooks/pre-commit"]], [
    "mine",
    "mine",
  ]);
});

Deno.test("a conflict keeps both versions until a side is chosen, and the same edit is none", async () => {
  using it = mirrored({ a: "", b: "", c: "", d: "" }, ["x"]);
  await it.flush();
  it.host("printf h >a; rm b; printf same >c; printf h >d");
  it.copy("printf c >a; printf c >b; printf same >c; rm d; mkdir d; echo >d/f");
  it.restart();
  assert.deepEqual(await it.flush(), ["a", "b", "d", "d/f"]);
  assert.deepEqual([it.onHost().a, it.inCopy().a], ["h", "c"]);
  [["a", "host"], ["b", "copy"], ["d", "host"]].forEach((choice) => it.mirror.choose(...choice));
  assert.deepEqual([await it.flush(), it.onHost(), it.inCopy()], [
    [],
    ...Array(2).fill({ a: "h", b: "c", c: "same", d: "h" }),
  ]);
});

Deno.test("a copy that has vanished is filled again, and an overflow is caught up", async () => {
  using it = mirrored({ a: "1", "d/b": "2" }, ["x"]);
  await it.flush();
  const before = it.onHost();
  for (const restarts of [false, true]) {
    it.copy("rm -r ./*");
    if (restarts) it.restart();
    assert.deepEqual([await it.flush(), it.onHost(), it.inCopy()], [[], before, before]);
  }
  // Nothing reads the watcher's queue while this runs.
  it.copy("cd d; for n in $(seq 3000); do echo >$n; done");
  await it.flush();
  assert.equal(Object.keys(it.onHost()).length, 3003);
});

Deno.test("a link that is said to stay inside does, whatever other such links there are", () => {
  assert.deepEqual(
    ["a", "./a/b", "../a", "../../a", "/a", "a/..", "a/../../.."].filter((it) =>
      staysInside("d/link", it)
    ),
    ["a", "./a/b", "../a"],
  );
});

Deno.test("random edits on both sides, with kills in between: they converge, lose nothing and leak nothing", async () => {
  const path = fc.constantFrom("a", "b", "d/a", "d/e/a", "d/s.key", "s.key");
  const side = fc.constantFrom("host", "copy");
  const move = fc.oneof(
    { weight: 5, arbitrary: fc.tuple(fc.constant("write"), side, path) },
    {
      weight: 2,
      arbitrary: fc.tuple(fc.constant("remove"), side, fc.constantFrom("a", "d/a", "d/e")),
    },
    { weight: 2, arbitrary: fc.constant(["flush"]) },
    {
      weight: 2,
      arbitrary: fc.tuple(fc.constant("kill"), side, fc.constantFrom("read", "write", "changes")),
    },
  );
  await forAll(
    fc.asyncProperty(fc.array(move, { minLength: 5, maxLength: 20 }), async (moves) => {
      using it = mirrored({ keep: "", "s.key": "host secret" }, ["*.key"]);
      const all = () => ({ host: it.onHost(), copy: it.inCopy() });
      // A text is live from when it is written until someone overwrites or removes it, on either side.
      const live = new Set();
      for (const [turn, [verb, where, what]] of moves.entries()) {
        if (verb === "flush") await it.flush();
        else if (verb === "kill") {
          const end = it.mirror.ends[where];
          const call = end[what].bind(end);
          end[what] = (...args) => call(...args).then(() => Promise.reject(new Error("killed")));
          await it.flush().catch(() => {});
          it.restart();
        } else {
          for (
            const [name, text] of Object.entries(all()[where])
          ) if (name === what || name.startsWith(`${what}/`)) live.delete(text);
          const text = `${where} ${what.endsWith(".key") ? "secret" : "edit"} ${turn}`;
          assert.ok(it[where](
            verb === "write"
              ? `mkdir -p $(dirname ${what}); printf '${text}' >${what}`
              : `rm -rf ${what}`,
          ));
          if (verb === "write") {
            live.add(text);
          }
        }
      }
      const conflicts = await it.flush();
      const texts = Object.values(all()).flatMap(Object.values);
      assert.deepEqual([...live].filter((text) => !texts.includes(text)), []);
      assert.doesNotMatch(JSON.stringify(it.inCopy()), /host secret/);
      assert.doesNotMatch(JSON.stringify(it.onHost()), /copy secret/);
      conflicts.forEach((name) => it.mirror.choose(name, "copy"));
      assert.deepEqual(await it.flush(), []);
      const visible = (files) =>
        Object.entries(files).filter(([name]) => !/(\.key|\/)$/.test(name));
      assert.deepEqual(visible(it.onHost()), visible(it.inCopy()));
    }),
    25,
  );
});
