import assert from "node:assert/strict";
import { mirrored } from "./fixture.ts";

const REAL = "RealRealReal0451";
const ENV = `PORT=3000\nTOKEN=${REAL}\n`;
const STAND_IN = /^PORT=3000\nTOKEN=\w{16}\n$/;
const ONE_LINE = /^# This file is a secret/;

/** Looks at all that is written to the copy, so a secret that is there for a moment counts too. */
function watched(files, exclude) {
  const it = mirrored(files, exclude);
  const [restart, flush, leaks] = [it.restart, it.flush, []];
  const spy = () => {
    const [write, send] = [it.ends.copy.write.bind(it.ends.copy), it.sides.sendInBulk];
    it.ends.copy.write = (operations, bytes) => {
      if (new TextDecoder().decode(bytes).includes(REAL)) leaks.push(operations);
      return write(operations, bytes);
    };
    it.sides.sendInBulk = async (paths) => {
      it.sentInBulk = await send(paths);
      if (JSON.stringify(it.inCopy()).includes(REAL)) leaks.push("tar");
      return it.sentInBulk;
    };
  };
  spy();
  it.restart = () => (restart(), spy());
  it.flush = async () => {
    const conflicts = await flush();
    assert.deepEqual(leaks, []);
    return conflicts;
  };
  return it;
}

Deno.test("no byte of a secret goes in: at first, by tar, later, or by another name", async () => {
  using it = watched({
    ...{ ".env": ENV, "d/.env": ENV, "d/tls.key": REAL, "d/vars": ENV, "gone/.env": ENV },
    ...{ ".npmrc": "fund=false\n", ".env.example": "PORT=3000\n" },
  }, ["gone/.env"]);
  it.host(`for n in $(seq 1100); do echo $n >d/$n; done
    ln -s d/vars .env.local; ln .env d/twin; cp .env .env~`);
  assert.deepEqual(await it.flush(), {});
  assert.ok(it.sentInBulk);
  for (const name of [".env", "d/.env", "d/vars", "d/twin", ".env~"]) {
    assert.match(it.inCopy()[name], STAND_IN, name);
  }
  assert.match(it.inCopy()["d/tls.key"], ONE_LINE);
  assert.deepEqual([it.inCopy()[".npmrc"], it.inCopy()["gone/.env"]], ["fund=false\n", undefined]);

  it.host(`echo _authToken=${REAL} >>.npmrc; mkdir new; cp .env new; mv d/twin d/other; mv d e
    sed -i s/3000/4000/ .env; rm .env~`);
  it.restart();
  assert.deepEqual(await it.flush(), {});
  const inside = it.inCopy();
  assert.match(inside[".npmrc"], ONE_LINE);
  assert.match(inside[".env"], /^PORT=4000\nTOKEN/);
  assert.deepEqual(
    Object.keys(inside),
    Object.keys(it.onHost()).filter((it) => it !== "gone/.env"),
  );
});

Deno.test("a file that becomes a secret between the survey and the read stays out", async () => {
  using it = watched({ keep: "" });
  await it.flush();
  it.host("echo '# a line that is longer than the secret is' >.npmrc");
  const { cover } = it.sides;
  it.sides.cover = async (...args) => {
    const holds = await cover(...args);
    it.sides.cover = cover;
    it.host(`printf '_authToken=${REAL}\n%99s' >.npmrc`);
    return holds;
  };
  assert.deepEqual(await it.flush(), {});
  assert.match(it.inCopy()[".npmrc"], ONE_LINE);
});

Deno.test("the real file outlasts all that the agent does, and nothing made up comes out", async () => {
  using it = watched({
    keep: "",
    kept: "",
    "a/.env": ENV,
    "b/.env": ENV,
    "c/id_rsa": REAL,
    "d/id_rsa": REAL,
  });
  await it.flush();
  const before = it.onHost();
  for (
    const script of [
      "rm a/.env; echo TOKEN=mine >b/.env; echo mine >d/id_rsa",
      "rm -r a b c",
      "ln -sf ../keep a/.env",
    ]
  ) {
    it.copy(script);
    assert.deepEqual([await it.flush(), await it.review(), it.onHost()], [{}, [], before], script);
    assert.match(it.inCopy()["a/.env"], STAND_IN);
  }
  it.copy("mv a a2; mv c c2; ln a2/.env notes; (cat notes; echo MORE=1) >.env.local");
  assert.deepEqual(Object.keys(await it.flush()), [".env.local"]);
  assert.deepEqual(it.listed.apart.map(({ path }) => path), ["a2/.env", "c2/id_rsa", "notes"]);
  await it.mirror.choose([".env.local"], "copy");
  it.copy("rm b/.env; mkdir b/.env; echo work >b/.env/file");
  assert.deepEqual(Object.keys(await it.flush()), [".env.local", "b/.env", "b/.env/file"]);
  await it.mirror.choose([".env.local", "b/.env"], "host");
  assert.deepEqual([await it.flush(), it.onHost()], [{}, { ...before, "a2/": "", "c2/": "" }]);
  assert.equal(it.inCopy()["b/.env"], "TOKEN=mine\n");
});

Deno.test("a variable that the agent adds waits, and follows the user's edits meanwhile", async () => {
  using it = watched({ ".env": ENV, keep: "" });
  await it.flush();
  it.copy("echo FLAG=on >>.env");
  it.host("sed -i s/3000/4000/ .env");
  assert.deepEqual([await it.review(), await it.flush()], [[".env (variables)"], {}]);
  assert.match(it.inCopy()[".env"], /^PORT=4000\nTOKEN=\w+\nFLAG=on\n$/);
  await it.review("accept");
  it.copy("echo OTHER=1 >>.env");
  assert.deepEqual(await it.review("discard"), [".env (variables)"]);
  assert.equal(it.onHost()[".env"], `PORT=4000\nTOKEN=${REAL}\nFLAG=on\n`);
  assert.match(it.inCopy()[".env"], /\nFLAG=on\n$/);
});

Deno.test("the agent's own secret works for it until the user edits it", async () => {
  using it = watched({ keep: "" });
  await it.flush();
  for (const line of ["KEY=generated0451", "SALT=another0451"]) {
    it.copy(`echo ${line} | tee -a .env >>dev.key`);
    await it.flush();
    it.restart();
    assert.deepEqual([await it.flush(), it.inCopy()], [{}, it.onHost()]);
    assert.ok(it.inCopy()[".env"].includes(line));
  }
  it.host(`echo TOKEN=${REAL} >>.env`);
  it.copy("echo LATE=unsynced >>.env");
  assert.match((await it.review()).join(), /^\.env \(changed; you changed it too/);
  assert.match(it.inCopy()[".env"], /^TOKEN=/m);
});

Deno.test("reveal gives the real file, takes it away again, and never lets a stand-in out", async () => {
  using it = mirrored({ ".env": ENV, keep: "" });
  await it.flush();
  it.copy("echo FLAG=on >>.env");
  await it.setRules({ reveal: [".env"] });
  assert.deepEqual([await it.flush(), it.inCopy()[".env"], it.onHost()[".env"]], [{}, ENV, ENV]);
  assert.deepEqual(await it.review("discard"), [".env (variables)"]);
  it.copy("echo MORE=1 >>.env");
  await it.flush();
  await it.setRules({});
  await it.flush();
  assert.equal(it.onHost()[".env"], `${ENV}MORE=1\n`);
  assert.doesNotMatch(it.inCopy()[".env"], new RegExp(REAL));
});

Deno.test("what the host runs waits, whether new, changed or deleted, and the user's changes go in", async () => {
  for (const how of ["accept", "discard"]) {
    using it = mirrored({ ".envrc": "1\n", ".husky/a": "2\n", ".husky/b": "3\n", ".mcp.json": "" });
    await it.flush();
    it.copy(`echo evil >>.envrc; rm .husky/a; chmod +x .mcp.json; cp .husky/b b; mv b .husky/b
      mkdir -p d/.VSCode .claude/worktrees/w; echo evil >d/.VSCode/tasks.json
      echo work >.claude/worktrees/w/file; ln -s d .github; echo >.zshrc`);
    await it.flush();
    it.copy("rm .zshrc");
    it.host("echo mine >.husky/c");
    it.restart();
    assert.deepEqual(await it.flush(), {});
    const [users, agents] = [it.onHost(), it.inCopy()];
    assert.equal(
      Object.keys(users).filter((path) => !path.endsWith("/")).join(" "),
      ".claude/worktrees/w/file .envrc .husky/a .husky/b .husky/c .mcp.json",
    );
    assert.deepEqual([users[".envrc"], agents[".husky/c"]], ["1\n", "mine\n"]);
    assert.deepEqual(await it.review(how), [
      ".envrc (changed)",
      ".github (new)",
      ".husky/a (deleted)",
      ".mcp.json (changed)",
      "d/.VSCode/tasks.json (new)",
    ]);
    const wanted = how === "accept" ? agents : users;
    assert.deepEqual([await it.review(), await it.flush(), it.onHost()], [[], {}, wanted]);
    assert.deepEqual(it.inCopy(), { ...wanted, "d/.VSCode/": "" });
  }
});

Deno.test("when both change what the host runs, the two are merged, or the agent's is kept aside", async () => {
  using it = mirrored({ ".envrc": "1\n2\n3\n4\n5\n", ".zshrc": "1\n", ".bashrc": "1\n" });
  await it.flush();
  it.copy("sed -i s/1/agent/ .envrc .zshrc");
  await it.flush();
  it.host("sed -i s/5/user/ .envrc; echo user | tee .zshrc >.bashrc");
  it.copy("echo agent >.bashrc");
  assert.deepEqual(await it.flush(), {});
  assert.equal(it.copy("cat .envrc .zshrc .bashrc | xargs"), "agent 2 3 4 user user user");
  const titles = await it.review("accept");
  assert.deepEqual(titles.map((title) => title.includes("you changed it too")), [
    true,
    false,
    true,
  ]);
  assert.equal(it.host("cat .envrc .zshrc .bashrc | xargs"), "agent 2 3 4 user agent agent");
  assert.deepEqual(it.inCopy(), it.onHost());
});

Deno.test("so do review-paths, what git's config names, links' targets, and links above those", async () => {
  using it = mirrored({ "scripts/env": "mine", "tools/ci/run": "mine", ".idea/a": "" });
  it.host("git init -q; git config core.hooksPath deep/er; ln -s scripts/env .envrc");
  await it.setRules({ reviewPaths: ["tools/ci/", "bin/sub/*.sh", "!.idea"] });
  await it.flush();
  it.copy(
    `echo evil | tee scripts/env tools/ci/run .idea/a >plain; ln -s tools deep; ln -s tools bin
    ln -s tools fine; ln scripts/env twin`,
  );
  assert.deepEqual(await it.review(), [
    "bin (new)",
    "deep (new)",
    "scripts/env (changed)",
    "tools/ci/run (changed)",
  ]);
  assert.equal(it.host("cat .idea/a twin fine/ci/run .envrc"), "evil\nevil\nminemine");
});

Deno.test("a bare repository of the agent's is never whole on the host, in whatever order it is made", async () => {
  const head = "echo ref: refs/heads/main >r/HEAD";
  for (const part of ["config", "hooks/update", "commondir"]) {
    const other = `echo evil >r/${part}`;
    for (const scripts of [[head, other], [other, head], [`${head}; ${other}`]]) {
      using it = mirrored({ "r/hooks/a.sample": "", "r/objects/a": "", "r/refs/a": "" });
      await it.flush();
      for (const script of scripts) it.copy(script), assert.deepEqual(await it.flush(), {});
      const last = scripts[0] === other ? "HEAD" : part;
      assert.deepEqual([await it.review(), it.onHost()[`r/${last}`]], [
        [`r/${last} (new)`],
        undefined,
      ]);
    }
  }
});
