import assert from "node:assert/strict";
import * as fc from "fast-check";
import { prune } from "../../../src/workspace/checkpoint/prune.ts";
import { spareStores } from "../../../src/workspace/checkpoint/spare.ts";
import { forAll } from "../../support.ts";
import { repository } from "./fixture.ts";

/** Undo must take `edits` back, and undo again must bring them back. */
async function roundTrip(repo, edits) {
  await repo.take();
  const before = repo.files();
  repo.sh(edits);
  const after = repo.files();
  assert.deepEqual((await repo.undo()).blocked, []);
  assert.equal(repo.files(), before);
  await repo.undo();
  assert.equal(repo.files(), after);
}

const leftOut = ({ skipped }) => skipped.map(({ path }) => path);

Deno.test("undo takes back any edits, and undo again brings them back", async () => {
  const name = fc.constantFrom("a", "b", "'-c d'", "$'\\xff\\e\\n'", "'*é'", "build");
  const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((it) => `./${it.join("/")}`);
  const edit = fc.tuple(path, path, fc.nat(9), fc.nat(8)).map(([p, q, n, kind]) =>
    [
      `rm -rf ${p}; put ${p} ${n}`,
      `test -f ${p} && echo ${n} >${p}`,
      `put ${p} $'${n}\\r'`,
      `rm -rf ${p}`,
      `mv -T ${p} ${q}`,
      `rm -rf ${p}; ln -s nowhere${n} ${p}`,
      `chmod +x ${p}`,
      `mkdir -p ${p}`,
      `echo a >>.gitignore`,
    ][kind]
  );
  const edits = fc.array(edit, { minLength: 3, maxLength: 10 })
    .map((list) => list.map((it) => `(${it}) || true`).join("\n"));
  await forAll(
    fc.asyncProperty(edits, edits, async (first, second) => {
      using repo = await repository(`put a/a 0; put a/b/a 0; put b 0\n${first}`);
      await roundTrip(repo, second);
    }),
    25,
  );
});

Deno.test("bytes and permissions come back exactly, and no configured program runs", async () => {
  using repo = await repository(`
    put .gitattributes '* text=auto eol=lf ident filter=x diff=x'
    put crlf $'$Id$\\r'; put private 1; put shared 1; put $'\\xef\\xbb\\xbfmark' 1; chmod 600 private
    save; git init -q nested; put nested/f 1
    for key in filter.x.clean filter.x.smudge diff.x.textconv diff.external core.fsmonitor; do
      git config $key "touch $HOME/ran"; git -C nested config $key "touch $HOME/ran"
    done`);
  await roundTrip(repo, "put crlf $'$Id: 1 $\\r'; rm private *mark nested/f; chmod 640 shared");
  assert.match(repo.sh("sandbox diff 2>&1"), /permissions of shared/);
  repo.sh("test ! -e ~/ran");
});

Deno.test("a checkpoint leaves the project alone, and outlives its repository", async () => {
  using repo = await repository("put a 1; put b 1; save; put b 2; put c 1; touch -d 2020-01-01 a");
  const everything = () => repo.sh("find . -printf '%p %T@ %C@ %s\\n' | sort");
  const [before, files] = [everything(), repo.files()];
  for (const _ of [1, 2, 3]) await repo.take();
  assert.deepEqual(repo.store.ids(), [1]);
  await Promise.all([repo.begin(), repo.begin()]);
  assert.equal(everything(), before);
  assert.match(repo.sh("rm -rf .git a b c; sandbox undo --yes 2>&1"), /HEAD has moved/);
  assert.equal(repo.files(), files);
});

Deno.test("git clean is undone: ignored files, submodules and nested repositories", async () => {
  using repo = await repository(`
    put .gitignore $'*.db\\nnotes/\\nnode_modules\\nnested'; put dev.db 1; put notes/a/b 1
    git init -q ../origin; (cd ../origin; put f 1; save)
    git -c protocol.file.allow=always submodule -q add ../origin sub; save; put sub/draft 1
    git init -q nested; (cd nested; put .gitignore x; put x 1; put f 1; save)`);
  await roundTrip(repo, "git clean -qffdx; rm sub/f sub/draft");
});

Deno.test("a folder with no repository is covered, and so is a subfolder of one", async () => {
  for (const [setUp, at] of [["rm -rf .git", "."], ["put p/sandbox.toml ''", "p"]]) {
    using repo = await repository(setUp, at);
    repo.sh("put .gitignore dist/; put dist/a 1; put build/a 1; put node_modules/a 1; put a 1");
    assert.deepEqual(leftOut(await repo.take()), ["dist/", "node_modules/"]);
    await roundTrip(repo, "rm -r a build; put b 1; git init -q; put c 1; git add c; save");
  }
});

Deno.test("only what an install or a build makes is left out", async () => {
  using repo = await repository(`
    put .gitignore $'dist\\nbuild\\n/out/target/*\\njest_*'
    for d in dist out/target node_modules a/node_modules a/__pycache__ tagged/target; do put $d/x 1; done
    put tagged/target/CACHEDIR.TAG ''; put a/x.pyc 1
    put build/main.c 1; put build/draft.c 1; put new/target/draft 1; put bin/build 1
    put jest_setup.js 1; put vendored/node_modules/x 1; git add -f build/main.c vendored
    git init -q pages/dist; put pages/dist/x 1
    git init -q nested; put nested/dist/x 1; git -C nested add dist; put nested/node_modules/x 1`);
  const remade =
    "a/__pycache__/ a/node_modules/ a/x.pyc dist/ nested/node_modules/ node_modules/ " +
    "out/target/ tagged/target/";
  assert.deepEqual(leftOut(await repo.take()), remade.split(" "));
  repo.sh("git add -f dist");
  assert.ok(!leftOut(await repo.take()).includes("dist/"));
  assert.deepEqual(await repo.changed(), []);
});

Deno.test("an edit to the ignore rules neither hides a file nor exposes one", async () => {
  using repo = await repository("put .gitignore dist; put dist/a 1; put build/a 1; put a 1");
  await repo.run("put .gitignore $'a\\nnew\\nbuild'; put a 2; put new 1");
  assert.deepEqual(await repo.changed(), [".gitignore", "a", "new"]);
  await repo.run("rm -r build");
  await repo.undo();
  assert.equal(
    repo.sh("cat build/a; sandbox undo -y --to 1 >&2; cat a dist/a; ls"),
    "1\n1\n1\na\nbuild\ndist",
  );
});

Deno.test("a link in a folder's place is not followed, and a pipe is not opened", async () => {
  using repo = await repository("put d/f 1; put d/g 1; put p 1; put ../out/f secret; save");
  await roundTrip(repo, "rm -r d; ln -s ../out d");
  assert.doesNotMatch(repo.sh("sandbox diff"), /secret/);
  repo.sh("rm p; mkfifo p .gitignore other");
  await repo.take();
  assert.equal(
    repo.sh("sandbox undo -y --to 1 d/f p >/dev/null; cat d/f p ../out/*"),
    "1\n1\nsecret",
  );
  repo.sh("put d/f 2; mkfifo d/.gitattributes");
  await assert.rejects(repo.take(), /named pipe d\/.gitattributes/);
});

Deno.test("undo destroys nothing of which it has no copy", async () => {
  using repo = await repository("put f 1; put d/f 1; put ok 1; truncate -s 101M $'big\\xff'");
  assert.deepEqual((await repo.take()).skipped, [{ path: "big\xff", reason: "large" }]);
  repo.sh("rm -r f d ok; put f/node_modules/x 1; put $'big\\xff' 1; git init -q d; put d/f 2");
  assert.deepEqual((await repo.undo()).blocked, ["f"]);
  assert.equal(repo.sh("cat f/node_modules/x big* ok d/f | xargs"), "1 1 1 1");
  await repo.undo();
  assert.equal(repo.sh("cat d/f"), "2");
});

Deno.test("paths go back one by one, and each can be brought forward again", async () => {
  using repo = await repository("put a 1; put b 1; put c 1");
  await repo.take();
  repo.sh("put a 2; put b 2; put c 2");
  const after = async (...paths) => (await repo.undo(...paths), repo.sh("cat a b c | xargs"));
  assert.equal(await after("a"), "1 2 2");
  assert.equal(await after("b"), "1 1 2");
  assert.deepEqual(await repo.changed(), ["c"]);
  repo.sh("put c 3");
  assert.equal(await after(), "1 2 3");
  assert.equal(await after("a"), "2 2 3");
  assert.equal(await after(""), "1 1 1");
  assert.equal(await after("c"), "1 1 3");
});

Deno.test("linked worktrees, and sparse and partial clones, work", async () => {
  const origin = "put in/f 1; put out/f 1; save; git config uploadpack.allowFilter true";
  for (
    const copy of [
      "git worktree add -q ../copy",
      "git clone -q --filter=blob:none --sparse file://$PWD ../copy; cd ../copy\n" +
      "git sparse-checkout set --sparse-index in",
    ]
  ) {
    using repo = await repository(`${origin}; ${copy}`, "../copy");
    await roundTrip(repo, "put in/f 2; put out/f 2");
  }
});

Deno.test("the commands: a usable patch, paths from here, and refusals", async () => {
  using repo = await repository("put d/a 1; put a 1; save");
  const refusal = (line) => repo.sh(`if sandbox ${line} 2>&1; then exit 1; fi`);
  assert.match(refusal("diff"), /no checkpoint yet/);
  assert.match(refusal("undo --snapshot"), /works on a snapshot/);
  await repo.take();
  const before = repo.files();
  repo.sh("put d/a $'\\e[2J\\xff\\r'; put a 2; printf '\\0\\1' >$'bin\\e'");
  const after = repo.files();
  assert.match(refusal("undo"), /remove +bin\\x1b.*--yes/s);
  assert.match(refusal("undo -y ../x"), /outside the project/);
  assert.equal(repo.files(), after);
  repo.sh("sandbox diff >../patch; git apply -R ../patch");
  assert.equal(repo.files(), before);
  repo.sh("git apply ../patch; cd d; sandbox undo -y a");
  assert.deepEqual(JSON.parse(repo.sh("sandbox diff --json")).changes, [
    { path: "a", status: "modified" },
    { path: "bin\x1b", status: "added" },
  ]);
});

Deno.test("checkpoints follow their project, and old ones go", async () => {
  using repo = await repository("for n in $(seq 250); do echo $n >f$n; done");
  const first = (await repo.take()).tree;
  for (let turn = 2; turn <= 31; turn++) {
    repo.sh(`put a ${turn}`);
    await repo.take();
  }
  // Checkpoints are taken all through the pruning, of content that it was about to remove.
  repo.sh("put a 3");
  await Promise.all([prune(repo.store), repo.take()]);
  assert.ok([20, 21].includes(repo.store.ids().length));
  await repo.store.git.run(["fsck", ...repo.store.all().map(({ tree }) => tree)]);
  assert.equal(await repo.store.git.resolve(`${first}^{tree}`), undefined);
  assert.equal(repo.sh("rm f*; sandbox undo -y --to 13 >/dev/null; cat a f250"), "13\n250");
  assert.deepEqual(await spareStores(repo.host), []);

  repo.sh("mv ../repo ../moved; git init -q ../repo");
  assert.match(repo.sh("sandbox diff --list"), /no checkpoints/);
  assert.match(repo.sh("cd ../moved; sandbox diff --stat"), /1 file changed/);
  assert.deepEqual(await spareStores(repo.host), []);
  repo.sh("touch -d '100 days ago' ~/.local/state/sandbox/checkpoints/*/*.json");
  assert.match((await spareStores(repo.host))[0].what, /90 days/);
  repo.sh("rm -rf ../moved");
  const [spare] = await spareStores(repo.host);
  assert.match(spare.what, /gone/);
  await spare.remove();
  assert.deepEqual(repo.store.ids(), []);
});

Deno.test("a damaged index is made again", async () => {
  using repo = await repository("put a 1");
  await repo.take();
  Deno.writeTextFileSync(repo.store.path("git/index"), "junk");
  repo.sh("put b 1");
  assert.deepEqual(await repo.changed(), ["b"]);
});

Deno.test("a wrongly typed field costs the cache, and refuses a checkpoint", async () => {
  using it = await repository("put a 1; save");
  const spoil = (name) => {
    const path = it.store.path(name);
    const stored = JSON.parse(Deno.readTextFileSync(path));
    Deno.writeTextFileSync(path, JSON.stringify({ ...stored, modes: "none" }));
  };
  await it.take();
  spoil("scan.json");
  it.sh("put a 2");
  assert.deepEqual(await it.changed(), ["a"]);
  spoil("1.json");
  assert.throws(() => it.store.read(1), /1.json is damaged/);
});
