import assert from "node:assert/strict";
import * as fc from "fast-check";
import { spareStores } from "../../../src/workspace/checkpoint/prune.ts";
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

Deno.test("undo takes back any edits, and undo again brings them back", async () => {
  const name = fc.constantFrom("a", "b", "'-c d'", "$'\\xff\\e\\n'", "'*é'");
  const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((it) => `./${it.join("/")}`);
  const edit = fc.tuple(path, path, fc.nat(9), fc.nat(7)).map(([p, q, n, kind]) =>
    [
      `rm -rf ${p}; put ${p} ${n}`,
      `test -f ${p} && echo ${n} >${p}`,
      `put ${p} $'${n}\\r'`,
      `rm -rf ${p}`,
      `mv -T ${p} ${q}`,
      `rm -rf ${p}; ln -s nowhere${n} ${p}`,
      `chmod +x ${p}`,
      "save",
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
  await roundTrip(repo, "put crlf $'$Id: 1 $\\r'; rm private *mark; chmod 640 shared");
  assert.match(repo.sh("sandbox diff 2>&1"), /permissions of shared.*cover nested\/ \(a sub/s);
  repo.sh("test ! -e ~/ran");
});

Deno.test("a checkpoint leaves the project alone, and outlives its repository", async () => {
  using repo = await repository("put a 1; put b 1; save; put b 2; put c 1; touch -d 2020-01-01 a");
  const everything = () => repo.sh("find . -printf '%p %T@ %C@ %s\\n' | sort");
  const [before, files] = [everything(), repo.files()];
  await Promise.all([repo.take(), repo.take(), repo.take()]);
  assert.equal(everything(), before);
  assert.deepEqual(repo.store.ids(), [1]);
  assert.match(repo.sh("rm -rf .git a b c; sandbox undo --yes 2>&1"), /HEAD has moved/);
  assert.equal(repo.files(), files);
});

Deno.test("what counts is what git counts, in a subfolder too", async () => {
  const setUp = `
    mkdir -p ~/.config/git; echo '*.global' >~/.config/git/ignore; echo /p/info >.git/info/exclude
    put .gitignore $'*.log\\n/p/top\\np*/**/deep/\\n/q/x\\n**/p/y\\n\\\\#h\\nspace  \\r'
    put p/sandbox.toml ''; put p/d/.gitignore $'!keep.log\\n/only\\nany/\\n#x'
    put 'p/[e]/.gitignore' x; put p/$'\\xfe'/.gitignore x
    for d in p p/d p/d/e 'p/[e]' p/e p/$'\\xfe'; do
      for f in x y top info only a.log keep.log a.global deep/f any/f '#h' '#x' space; do
        put "$d/$f" 1
      done
    done
    git add -f p/a.log`;
  for (const at of [".", "p"]) {
    using repo = await repository(setUp, at);
    await repo.take();
    assert.deepEqual(
      [...(await repo.store.git.files(repo.store.latest().tree)).keys()].sort(),
      repo.sh("git ls-files -coz --exclude-standard").split("\0").slice(0, -1).sort(),
    );
  }
});

Deno.test("an edit to the ignore rules neither hides a file nor exposes one", async () => {
  using repo = await repository(`put .gitignore $'.env\\n*.log'; put .env key; put a 1; put t.log 1
    put venv/.gitignore '*'; put venv/lib 1; git add -f t.log`);
  await repo.take();
  repo.sh("put .gitignore $'a\\nnew'; rm venv/.gitignore; put a 2; put new 1; put t.log 2; save");
  assert.deepEqual(await repo.changed(), [".gitignore", "a", "new", "t.log", "venv/.gitignore"]);
  await repo.undo();
  assert.equal(repo.sh("cat .env venv/lib a t.log; test ! -e new"), "key\n1\n1\n1");

  repo.sh("echo a >>.gitignore");
  await repo.take();
  repo.sh("put a 3");
  assert.deepEqual(await repo.changed(), []);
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
  using repo = await repository(`put .gitignore '*.log'; put f 1; put grows 1; put d/f 1; put ok 1
    truncate -s 101M big $'big\\xff'; git init -q nested; put nested/f 1`);
  assert.deepEqual((await repo.take()).map(({ path }) => path), ["big", "big\xff", "nested/"]);
  assert.deepEqual(await repo.take(), []);
  repo.sh(`rm -r f d ok nested/.git; put f/x.log 1; put big 1; truncate -s 101M grows`);
  await repo.changed();
  repo.sh("git init -q d; put d/f 2");
  assert.deepEqual((await repo.undo()).blocked, ["f", "grows"]);
  assert.equal(repo.sh("cat f/x.log big nested/f ok d/f | xargs"), "1 1 1 1 1");
  await repo.undo();
  assert.equal(repo.sh("cat d/f; stat -c %s grows"), `2\n${101 * 2 ** 20}`);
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
  assert.match(refusal("diff -C $(mkdir ../plain; echo ../plain)"), /not in a git repository/);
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
  await repo.take();
  const first = repo.store.latest().tree;
  for (let turn = 2; turn <= 31; turn++) {
    repo.sh(`put a ${turn}`);
    await repo.take();
  }
  assert.equal(repo.store.ids().length, 20);
  assert.equal(await repo.store.git.resolve(`${first}^{tree}`), undefined);
  assert.equal(repo.sh("rm f*; sandbox undo -y --to 12 >/dev/null; cat a f250"), "12\n250");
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

Deno.test("a damaged index costs one attempt, and no checkpoint", async () => {
  using repo = await repository("put a 1");
  await repo.take();
  Deno.writeTextFileSync(repo.store.path("git/index"), "junk");
  await assert.rejects(repo.changed(), /index/);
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
  assert.throws(() => it.store.latest(), /1.json is damaged/);
});
