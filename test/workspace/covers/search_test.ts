import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { classifier } from "../../../src/workspace/paths/classify.ts";
import { readContents, writeItem } from "../../../src/workspace/covers/store/pinned.ts";
import { fileOf, textOf } from "../../../src/workspace/covers/store/contents.ts";
import { readState, stateFile } from "../../../src/workspace/covers/store/state.ts";
import { forAll, scratchFolder } from "../../support.ts";
import { coversFor } from "./fixture.ts";

const each = (names, text = "A=b\n") =>
  Object.fromEntries(names.trim().split(/\s+/).map((it) => [it, text]));

Deno.test("one function says what a path is", async () => {
  const kindOf = classifier({
    reviewPaths: ["Makefile", "tools/", "!.idea", "!.vscode/launch.json"],
    secrets: ["a/.env"],
    reached: ["scripts/hook"],
  });
  const KINDS = {
    "git": ".git a/.GIT/config",
    "secret": "a/.env A/.ENV",
    "config": "sandbox.toml a/sandbox.local.toml .agents/outrig/config.toml",
    "host-run":
      `.envrc a/.VSCode/tasks.json .jj/repo/config.toml .claude/settings.json build/.envrc a/Makefile
      tools/x scripts/hook .claude/worktrees/a/.envrc .claude/worktrees/a/.claude/x .opencode/node_modules/x`,
    "remade": "node_modules/m/.vscode/x target/x",
    "plain":
      `.env b/.env.example .claude/worktrees .claude/worktrees/a/src/x .jj/repo/store scripts/hook2
      .idea/x .vscode/launch.json .github/workflows/ci.yml`,
  };
  for (const [kind, paths] of Object.entries(KINDS)) {
    for (const path of paths.split(/\s+/)) assert.equal(kindOf(path), kind, path);
  }
  const step = fc.constantFrom("a", "b c", "src", ".x", "é", "\n", "worktrees");
  await forAll(fc.property(fc.array(step), fc.array(step), (above, below) => {
    assert.equal(kindOf([...above, ".zed", ...below].join("/")), "host-run");
    assert.equal(kindOf([...above, "x", ...below].join("/")), "plain");
  }));
});

Deno.test("secrets are known by name and content, and by the names of their backups", async () => {
  const secrets = {
    ...each(
      `.env .ENV.local a/b/c/.env.production prod.env .env~ .env.swp #.env# .env.bak .dev.vars id_rsa id_rsa~
      .id_rsa.swp tls.key secrets.yaml credentials.json secrets/db_password.txt .aws/config .netrc
      .next/standalone/.env terraform.tfstate.backup`,
    ),
    "commented/.env": "# KEY=abc\n",
    "a.pem": "-----BEGIN PRIVATE KEY-----\n",
    ".envrc": "export DB=postgres://me:pw@host/db\n",
    ".npmrc": "//r.example/:_authToken=abc\n",
  };
  using folder = scratchFolder({
    ...secrets,
    ...each(
      `.env.example .env.local.sample id_rsa.pub src/secrets.ts .env.d.ts secrets/index.ts secrets/README.md
      node_modules/m/.env venv/.env/bin/activate ca.pem a/.envrc`,
    ),
    "a/.npmrc": "_authToken=${NPM_TOKEN}",
    "empty/.env": "",
  });
  await using it = coversFor(folder.path);
  await it.host("mkfifo .env.pipe; ln -s .env.loop .env.loop; ln -s /etc/hostname .env.out");
  assert.deepEqual(await it.look("secret"), Object.keys(secrets).sort());
});

Deno.test("a tracked file is shown, unless git is told to overlook what is in it", async () => {
  using folder = scratchFolder(
    each(".env.plain .env.edited .env.ignored .env.assumed lib/.env.plain lib/.env.edited"),
  );
  using it = coversFor(folder.path, { reveal: ["*.shown"] });
  await it.host(
    `git init -q; git add .env*; (cd lib; git init -q; git add .; echo KEY=1 >>.env.edited)
    echo .env.ignored >.gitignore; git update-index --assume-unchanged .env.assumed
    for name in edited ignored assumed new shown; do echo KEY=1 >>.env.$name; done`,
  );
  const hidden = [".env.assumed", ".env.ignored", ".env.new", "lib/.env.edited"];
  assert.deepEqual(await it.look("secret"), hidden);
  // A name in the index uncovers nothing, and nor does an edit hide what was shown.
  await it.host(`git update-index --add --cacheinfo 100644,$(git rev-parse :.env.plain),.env.new
    echo KEY=1 >>lib/.env.plain`);
  assert.deepEqual(await it.look("secret"), hidden);
  await it.host("git add .env.new");
  assert.deepEqual(await it.look("secret"), hidden.toSpliced(2, 1));
});

Deno.test("a folder gets one cover, unless something in it must stay shared", async () => {
  using folder = scratchFolder(
    each(
      `.vscode/a .vscode/b/c .claude/settings.json .claude/hooks/x .claude/worktrees/w/src
    .claude/worktrees/w/.envrc .agents/outrig/config.toml .agents/skills/x .opencode/node_modules/m .opencode/x`,
      "",
    ),
  );
  using it = coversFor(folder.path);
  assert.deepEqual(await it.look(), [
    ".agents/skills",
    ".claude/hooks",
    ".claude/settings.json",
    ".claude/worktrees/w/.envrc",
    ".opencode/x",
    ".vscode",
  ]);
});

Deno.test("what no mount can protect is put back, and the agent's version waits", async () => {
  using folder = scratchFolder(each("s/envrc s/hard s/hook src/app staged/hook", "1\n"));
  using it = coversFor(folder.path);
  await it.host(`git init -q; ln -s s/envrc .envrc; ln s/hard twin; git config core.fsmonitor s/hard
    git config core.hooksPath missing; git config include.path ../absent; git config merge.a.driver d/hook
    mkdir d; cp s/hook d`);
  assert.deepEqual(await it.look(), [".envrc", "d/hook", "s/envrc", "s/hard"]);
  it.begin();
  await it.host(
    `ln -sf src/app .envrc; echo evil >>twin; mkdir missing; echo evil >missing/pre-commit; : >absent
    mv d old; ln -s staged d`,
  );
  await it.look();
  assert.deepEqual(it.doubted(), [".envrc", "absent", "d", "missing/pre-commit", "s/hard"]);
  await it.moveAside();
  assert.equal(
    await it.host("readlink .envrc; cat s/hard src/app staged/hook; ls"),
    "s/envrc\n1\n1\n1\nold\ns\nsrc\nstaged\ntwin",
  );
  assert.deepEqual(await it.waiting(), [
    ".envrc (changed)",
    "absent (new)",
    "d (new)",
    "missing/pre-commit (new)",
    "s/hard (changed)",
  ]);
  await it.accept();
  await it.look();
  assert.deepEqual([it.doubted(), await it.host("cat s/hard")], [[], "1\nevil"]);
});

Deno.test("what the user's git checks out or names while the agent runs is the user's", async () => {
  using folder = scratchFolder(each("README own-hooks/pre-push", ""));
  using it = coversFor(folder.path);
  await it.host(
    `git init -q -b main; git add README; git commit -qm a; git switch -qc other; mkdir .vscode
    echo 1 >.vscode/a; git add .vscode; git commit -qm b; git switch -q main`,
  );
  await it.look();
  it.begin();
  await it.host(`git switch -q other; echo 2 >.vscode/b; git config core.hooksPath own-hooks
    git worktree add -q .claude/worktrees/w -b w; git init -q agents; cd agents; : >.envrc; git add .envrc`);
  await it.look();
  assert.deepEqual(it.doubted(), [".vscode/b", "agents/.envrc"]);
  await it.moveAside();
  assert.deepEqual(await it.look(), [".claude/worktrees/w/.vscode", ".vscode", "own-hooks"]);
});

Deno.test("a second new file does not take the place of the first, which may be the user's", async () => {
  using folder = scratchFolder();
  using it = coversFor(folder.path);
  await it.look();
  it.begin();
  for (const text of ["first", "second"]) {
    await it.host(`echo ${text} >.exrc`);
    await it.look();
    await it.moveAside();
  }
  assert.deepEqual(await it.waiting(), [".exrc (new)", ".exrc (new)"]);
});

Deno.test("a secret that was moved out of sight stops the start", async () => {
  using folder = scratchFolder(each("app/.env"));
  using it = coversFor(folder.path);
  await it.look();
  it.begin();
  await it.host(`mv app "$(printf 'odd\\377')"`);
  await assert.rejects(it.look(), /app\/\.env has gone, perhaps to .*odd/);
  await it.host("mv odd* node_modules");
  assert.deepEqual(await it.look("secret"), ["node_modules/.env"]);
});

Deno.test("a folder that is swapped for a link meanwhile leads neither a read nor a write out", async () => {
  using folder = scratchFolder({ "tree/sub/.envrc": "own", "outside/.envrc": "private" });
  const swap =
    "cd tree; ln -s ../outside link; while :; do mv -T sub dir; mv -T link sub; mv -T sub link; mv -T dir sub; done";
  const swapping = new Deno.Command("sh", { args: ["-c", swap], cwd: folder.path, stderr: "null" })
    .spawn();
  const [path, seen] = [join(folder.path, "tree/sub/.envrc"), new Set()];
  for (let round = 0; round < 150; round++) seen.add(textOf((await readContents(path))?.get("")));
  for (let round = 0; round < 50; round++) await writeItem(path, undefined).catch(String);
  swapping.kill();
  await swapping.status;
  await Deno.remove(join(folder.path, "tree"), { recursive: true });
  await Deno.symlink("outside", join(folder.path, "tree"));
  await assert.rejects(writeItem(join(folder.path, "tree/.envrc"), fileOf("evil")), /in the way/);
  assert.deepEqual([...seen].sort(), ["", "own"]);
  assert.equal(Deno.readTextFileSync(join(folder.path, "outside/.envrc")), "private");
});

Deno.test("a damaged or newer list of covers is refused", async () => {
  using folder = scratchFolder(each(".envrc"));
  using it = coversFor(folder.path);
  await it.look();
  const stored = readState(it.slot);
  for (
    const [change, why] of [[{ covers: [{}] }, /is damaged/], [{ version: 2 }, /newer sandbox/]]
  ) {
    Deno.writeTextFileSync(stateFile(it.slot), JSON.stringify({ ...stored, ...change }));
    await assert.rejects(it.look(), why);
  }
});
