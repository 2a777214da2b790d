import assert from "node:assert/strict";
import { isHarmlessLink, staysInside } from "../../../src/workspace/paths/filter.ts";
import { eventually } from "../../support.ts";
import { BOTH, mirrored, other } from "./fixture.ts";

async function assertInStep(it) {
  assert.deepEqual(await it.flush(), {});
  assert.deepEqual(it.details("copy"), it.details("host"));
}

Deno.test("every kind of change crosses, both ways", async () => {
  for (const side of ["host", "copy"]) {
    using it = mirrored({ keep: "", a: "1", "d/b": "2", "e/c": "3", f: "4" }, [
      "*.own",
      "!public.own",
    ]);
    await assertInStep(it);
    it[side](`printf new >a; chmod +x a; mv d moved; rm -r e f; printf file >e; mkdir -p f/empty
      ln -s ../a f/link; printf p >public.own; head -c 5000000 /dev/urandom | base64 >large`);
    const made = it.details(side);
    await assertInStep(it);
    assert.deepEqual(it.details(side), made);
    assert.equal(
      Object.keys(made).join(" "),
      "a e f f/empty f/link keep large moved moved/b public.own",
    );
  }
});

Deno.test("permissions and times cross, by themselves too, and no set-id bit does", async () => {
  for (const side of ["host", "copy"]) {
    using it = mirrored({ "private/key": "k", a: "", b: "" });
    it.host("chmod 700 private; chmod 600 private/key");
    await assertInStep(it);
    for (
      const script of [
        "mv private renamed; umask 077; mkdir keys; echo k >keys/new",
        "chmod 664 a; chmod 750 keys; touch -d 2001-02-03T04:05:06.789 b keys",
        "touch -d 2101-01-01 a; mkdir -p fixed/in; echo >fixed/in/f; chmod -R a-w fixed",
        "chmod -R u+w fixed; echo more >fixed/in/g; chmod -R a-w fixed",
        "ln -s a link; touch -h -d 2002-02-02 link",
      ]
    ) {
      it[side](script);
      const made = it.details(side);
      await assertInStep(it);
      assert.deepEqual(it.details(side), made, script);
    }
    assert.equal(it[other(side)]("stat -c %a renamed renamed/key keys/new"), "700\n600\n600");
    it[side]("echo >program; chmod 6755 program");
    await it.flush();
    assert.equal(it[other(side)]("stat -c %a program"), "755");
  }
});

Deno.test("hard links stay one file, and one that leads out of the folder is never written through", async () => {
  for (const side of ["host", "copy"]) {
    using it = mirrored({ a: "1\n", keep: "" });
    const isOne = (names) => new Set(it[other(side)](`stat -c %i ${names}`).split("\n")).size === 1;
    await it.flush();
    it[side]("mkdir d; ln a d/b; echo 2 >c; ln c d/e");
    await assertInStep(it);
    assert.ok(isOne("a d/b") && isOne("c d/e"));
    it[other(side)]("echo more >>d/b");
    await it.mirror.look(["d"]);
    await it.mirror.carry();
    assert.equal(it[side]("cat a; stat -c %h a"), "1\nmore\n2");
    it[side]("cp -p a new; mv new a");
    await assertInStep(it);
    assert.ok(!isOne("a d/b"));
  }
  using it = mirrored({ "../store/file": "stored\n", keep: "" });
  it.host("ln ../store/file a; ln ../store/file b");
  await assertInStep(it);
  it.copy("echo evil >>a; chmod 777 a");
  await assertInStep(it);
  assert.equal(it.host("cat ../store/file; stat -c %a ../store/file"), "stored\n644");
});

Deno.test("any link goes in, and comes out only if it cannot lead to the user's files", async () => {
  using it = mirrored({ keep: "" });
  it.host("mkdir ../disk; ln -s /opt/python python; ln -s ../disk data");
  await assertInStep(it);
  it.copy("ln -s /usr/bin/python3 own; ln -s /home/user/.ssh keys; ln -s /usr/bin/../../root up");
  it.copy("rm data; mkdir data; echo 1 >data/results.csv");
  assert.deepEqual(Object.keys(await it.flush()), ["data", "data/results.csv", "keys", "up"]);
  assert.deepEqual(it.onlyInside(), ["data", "data/results.csv", "keys", "up"]);
  assert.equal(
    it.host("ls . ../disk | xargs; readlink data"),
    ".: data keep own python ../disk:\n../disk",
  );
  await it.mirror.choose(["data"], "copy");
  await it.mirror.choose(["keys", "up"], "host");
  await assertInStep(it);
  assert.equal(it.host("cat data/results.csv; ls ../disk"), "1");
});

Deno.test("a link that is said to stay inside does, whatever other such links there are", () => {
  const targets = ["a", "./a/b", "../a", "../../a", "/a", "a/..", "a/../../.."];
  assert.deepEqual(targets.filter((it) => staysInside("d/link", it)), ["a", "./a/b", "../a"]);
  const absolute = ["/usr/bin/a", "//usr/./lib/a", "/usr/binary", "/usr/bin/../../a", "/t/a", "/"];
  assert.deepEqual(absolute.filter((it) => isHarmlessLink("link", it, ["/t"])), [
    "/usr/bin/a",
    "//usr/./lib/a",
    "/t/a",
  ]);
});

Deno.test("hidden files survive whatever is done to their folders", async () => {
  using it = mirrored({
    ...{ a: "", b: "", "d/x.key": "secret", "d/f": "", "e/y.key": "secret", "g/z.key": "secret" },
    ...{ "vault/v": "secret", "h/f": "" },
  }, ["*.key", "vault/"]);
  await it.flush();
  it.host("mkdir ../outside");
  it.copy(`rm -r d g h; mv e e2; echo own >e2/y.key; echo own >vault; ln -s ../outside h
    ln -s . here; ln -s here/.. up; echo >g`);
  assert.deepEqual(Object.keys(await it.flush()), ["e2/y.key", "g", "h", "up", "vault"]);
  it.host("echo >h/new");
  await it.flush();
  assert.equal(
    Object.keys(it.onHost()).filter((path) => !path.endsWith("/")).join(" "),
    "a b d/x.key e/y.key g/z.key h/f h/new here vault/v",
  );
  assert.ok(!JSON.stringify(it.inCopy()).includes("secret"));
  it.host("rmdir ../outside");
});

Deno.test("patterns that show a folder and hide a file of its name are read as git reads them", async () => {
  for (const exclude of [["/*", "!/src/"], ["*", "!*/", "!*.c"], ["src", "!src/", "top"]]) {
    using it = mirrored({ "src/a.c": "1", "src/deep/b.c": "2", top: "secret" }, exclude);
    await it.flush();
    it.copy("echo work >src/deep/new.c");
    assert.deepEqual(await it.flush(), {});
    assert.deepEqual([it.host("cat src/deep/new.c"), it.copy("ls")], ["work", "src"]);
  }
});

Deno.test("what cannot cross is listed with its reason, and says whether only the sandbox has it", async () => {
  using it = mirrored({ "settings.txt": "mine", ".env": "secret", keep: "" }, [
    ".env",
    "own/",
    "node_modules/",
  ]);
  await it.flush();
  it.host(`mkfifo pipe; echo >"$(printf 'host\\377')"`);
  it.copy(`mv settings.txt .env; mkdir -p own node_modules/m sub/own sub/.git; echo >sub/.git/HEAD
    echo >own/notes; echo >node_modules/m/a; mkfifo queue; ln -s "$(printf 'a\\377')" odd`);
  assert.deepEqual(await it.flush(), {
    ".env": "excluded, so it stays in the sandbox",
    "host\ufffd": "has a name that is not UTF-8",
    odd: "has a name that is not UTF-8",
    own: "excluded, so it stays in the sandbox",
  });
  assert.deepEqual(it.onlyInside(), [".env", "odd", "own"]);
  assert.equal(
    it.listed.apart.map(({ path }) => path).join(" "),
    "node_modules pipe queue sub/.git",
  );
  await it.mirror.choose([".env"], "copy");
  await it.mirror.choose(["own"], "host");
  await it.flush();
  assert.deepEqual([it.onlyInside(), it.host("cat .env")], [[".env", "odd"], "secret"]);
});

Deno.test("what cannot be read or written is listed, and not taken for deleted", async () => {
  using it = mirrored({ "d/a": "1", "d/b": "2", keep: "" });
  await it.flush();
  // Root may read anything, so the system's refusal is played.
  const { readDirSync, renameSync } = Deno;
  const refuse = (name, words) => {
    throw new Deno.errors[name](`${words} (os error 1)`);
  };
  try {
    Deno.readDirSync = (path) =>
      path.endsWith("host/d") ? refuse("PermissionDenied", "Permission denied") : readDirSync(path);
    Deno.renameSync = (from, to) =>
      to.endsWith("host/big") ? refuse("Busy", "No space left on device") : renameSync(from, to);
    it.copy("echo new >d/a; echo >big");
    assert.deepEqual(await it.flush(), {
      big: "no space left on device on this machine",
      d: "cannot be read on this machine",
      "d/a": "cannot be read on this machine",
    });
    assert.deepEqual([it.onlyInside(), it.copy("cat d/b")], [["big", "d/a"], "2"]);
  } finally {
    Object.assign(Deno, { readDirSync, renameSync });
  }
  await assertInStep(it);
  assert.equal(it.host("cat d/a; ls -A"), "new\nbig\nd\nkeep");
});

Deno.test("our config, hooks and repositories never flow back, and the agent's versions are listed", async () => {
  using it = mirrored({ "sandbox.toml": "mine", "hooks/pre-commit": "mine", a: "" });
  await it.flush();
  const before = it.details("host");
  it.copy(`echo evil | tee -a sandbox.toml sandbox.local.toml hooks/post-commit >.alca.toml
    rm hooks/pre-commit; chmod 777 hooks; mkdir .GIT; echo >.GIT/config; ln -s . missing`);
  const listed = Object.keys(await it.flush());
  assert.equal(
    listed.join(" "),
    ".alca.toml hooks/post-commit missing sandbox.local.toml sandbox.toml",
  );
  await it.mirror.choose(listed, "copy");
  await it.flush();
  assert.deepEqual([it.details("host"), it.onlyInside()], [before, listed]);
  await it.mirror.choose(listed, "host");
  it.copy("rm -r .GIT");
  await assertInStep(it);
  assert.deepEqual(it.details("host"), before);
  it.copy("ln sandbox.toml twin");
  await it.flush();
  assert.equal(it.host("stat -c %h sandbox.toml twin"), "1\n1");
});

Deno.test("a conflict keeps both versions until a side is chosen, and the same edit is none", async () => {
  using it = mirrored({ a: "", b: "", c: "", d: "" });
  await it.flush();
  it.host("printf h >a; rm b; printf same >c; printf h >d");
  it.copy("printf c >a; printf c >b; printf same >c; rm d; mkdir d; echo >d/f");
  it.restart();
  assert.deepEqual(await it.flush(), { a: BOTH, b: BOTH, d: BOTH, "d/f": BOTH });
  assert.deepEqual([it.onHost().a, it.inCopy().a], ["h", "c"]);
  await it.mirror.choose(["a", "d"], "host");
  await it.mirror.choose(["b"], "copy");
  await assertInStep(it);
  assert.deepEqual(it.onHost(), { a: "h", b: "c", c: "same", d: "h" });
});

Deno.test("a copy that has vanished is filled again", async () => {
  using it = mirrored({ a: "1", "d/b": "2" });
  await it.flush();
  const before = it.onHost();
  for (const restarts of [false, true]) {
    it.copy("rm -r ./*");
    if (restarts) it.restart();
    assert.deepEqual([await it.flush(), it.onHost(), it.inCopy()], [{}, before, before]);
  }
});

Deno.test("an edit that keeps a file's size and time crosses, however soon it comes", async () => {
  using it = mirrored({ a: "0", keep: "" });
  for (const [turn, side] of ["host", "copy", "copy", "host", "host"].entries()) {
    await it.flush();
    it[side](`touch -r a ../time; printf ${turn + 1} 1<>a; touch -r ../time a`);
    await it.flush();
    assert.equal(it[other(side)]("cat a"), `${turn + 1}`);
  }
});

Deno.test("unasked, edits cross behind links, beside a pipe, after a flood and with no event", async () => {
  let isDue = true;
  using it = mirrored(
    { "packages/a/x.js": "", "d/f": "", "../far": "" },
    ["x"],
    () => isDue = true,
  );
  it.host("mkdir node_modules; ln -s ../packages/a node_modules/a; ln -s / root; ln ../far near");
  const crosses = async (side, script, path, text) => {
    it[side](script);
    await eventually(script, async () => {
      if (isDue) {
        isDue = false;
        if (await it.mirror.look()) await it.mirror.carry();
      }
      return it[other(side)](`cat ${path} 2>/dev/null || :`) === text;
    });
  };
  for (const side of ["host", "copy"]) {
    await crosses(side, `echo ${side} >packages/a/x.js`, "node_modules/a/x.js", side);
    await crosses(side, `mkfifo d/${side}; sleep 0.1; echo ${side} >d/f`, "d/f", side);
    await crosses(
      side,
      `for n in $(seq 500); do echo ${side} >packages/$n; done`,
      "packages/500",
      side,
    );
  }
  await crosses("host", "echo far >../far", "near", "far");
});

Deno.test("thousands of files go in as one, whatever either side does to some meanwhile", async () => {
  const deeds = {
    nothing: () => {},
    "the agent, after": (it, when) => when === "after" && it.copy("echo own >d/1; rm d/2"),
    "the agent, before": (it, when) => when === "before" && it.copy("echo own >d/1"),
    "the user, before": (it, when) => when === "before" && it.host("echo new >d/1; rm d/2"),
    "a kill": (_, when) => when === "after" && Promise.reject(new Error("killed")),
  };
  for (const [name, deed] of Object.entries(deeds)) {
    using it = mirrored({ keep: "", "d/x": "secret" });
    it.host(`for n in $(seq 1100); do echo $n >d/$n; done; chmod 600 d/5; chmod 4755 d/6
      ln d/7 d/twin; mkdir fixed; echo >fixed/f; chmod 555 fixed; touch -d 2001-01-01 d d/8`);
    const [before, send, results] = [it.details("host"), it.sides.sendInBulk, []];
    it.sides.sendInBulk = async (paths) => {
      await deed(it, "before");
      results.push(await send(paths));
      await deed(it, "after");
      return results.at(-1);
    };
    await it.flush().catch(() => it.restart());
    assert.deepEqual(results, [!name.includes("before")], name);
    assert.deepEqual(await it.flush(), name === "the agent, before" ? { "d/1": BOTH } : {}, name);
    const expected = { "the agent, after": "own", "the user, before": "new" }[name] ?? "1";
    assert.equal(it.host("cat d/1"), expected, name);
    assert.equal(
      it.copy("stat -c %a.%h d/5 d/6 d/7 | xargs; cat d/x 2>/dev/null || :"),
      "600.1 755.1 644.2",
    );
    if (name === "nothing") assert.deepEqual(it.details("host"), before);
    if (name !== "the agent, before") it.host("diff -r -x x . ../copy");
  }
});
