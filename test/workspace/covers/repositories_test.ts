import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { withoutHidden } from "../../../lib/mountinfo.ts";
import { attempt } from "../../../lib/process.ts";
import { harmlessConfig } from "../../../src/workspace/covers/search/harmless_config.ts";
import { forAll, scratchFolder } from "../../support.ts";
import { coversFor } from "./fixture.ts";

const MADE = 'made() { git init -q "$1"; git -C "$1" commit -q --allow-empty -m A; }';
const MARK = ".git/made-in-sandbox";

Deno.test("a repository is covered once it is known for the user's", async () => {
  using folder = scratchFolder();
  using it = coversFor(folder.path);
  const after = async (script) => {
    await it.host(`${MADE}\n${script}`);
    await it.look();
    return it.repositories();
  };
  const before = await after(
    "made a/b; made node_modules/x; git -C a/b worktree add -q ../../tree",
  );
  assert.deepEqual(before, { "a/b": "own", "tree": "read-only" });
  it.begin();
  assert.deepEqual(
    await after(
      `made agents; : >agents/${MARK}; git clone -q a/b cloned; made unknown; git init -q empty
      git clone -q a/b agents-clone; : >agents-clone/${MARK}; git -C agents worktree add -q ../agents-tree`,
    ),
    {
      ...before,
      "agents": "shared",
      "agents-clone": "shared",
      "agents-tree": "shared",
      "cloned": "own",
      "empty": "shared",
      "unknown": "shared",
    },
  );
  assert.deepEqual(it.doubted(), []);
  it.end();
  assert.deepEqual(
    await after(
      "git -C agents commit -q --allow-empty -m B; mv a moved; rm -rf cloned tree agents-tree",
    ),
    {
      "moved/b": "own",
      "agents": "own",
      "agents-clone": "shared",
      "empty": "shared",
      "unknown": "own",
    },
  );
});

/** Each script runs in a new repository of its own. With it, what is then in doubt there. */
const TRAPS = [
  ["git remote add origin git@example.org:a/b.git; git config user.name 'Zoë Ü'", ""],
  ["git sparse-checkout set a; git branch hooks/config; git worktree add -q tree", ""],
  ['git -c protocol.file.allow=always submodule -q add "$PWD" sub; rm .gitmodules', ""],
  ["mkdir a b; echo 'gitdir: /made-up/.git/worktrees/a' >a/.git; : >b/.git", ""],
  ["git config core.fsmonitor x", ".git/config"],
  ["printf '[core] pager = x\\n' >>.git/config", ".git/config"],
  ["git config core.worktree ../..", ".git/config"],
  ["git remote add a 'ext::sh -c x'", ".git/config"],
  [
    "ln .git/config twin; git config --file twin core.pager x; ln -f twin .git/config",
    ".git/config",
  ],
  ["git config --file .git/config.worktree alias.st '!x'", ".git/config.worktree"],
  ["echo '[core]' >.git/hooks/config", ".git/hooks/config"],
  ["rm -rf .git/hooks; ln -s ../x .git/hooks", ".git/hooks"],
  ["echo ../x >.git/commondir", ".git/commondir"],
  ["ln -sf ../../x .git/logs/HEAD", ".git/logs/HEAD"],
  [
    "mkdir .git/rebase-merge; echo 'exec x' >.git/rebase-merge/git-rebase-todo",
    ".git/rebase-merge/git-rebase-todo",
  ],
  [
    "mkdir -p .git/modules/a; git init -q --bare .git/modules/a/b; : >.git/modules/a/b/hooks/x",
    ".git/modules/a/b/hooks/x",
  ],
  ["git init -q --bare bare; git -C bare config core.pager x", "bare/config"],
  ["mkdir a; echo 'gitdir: ../later' >a/.git", "a/.git"],
  ["mkdir a; echo 'gitdir: /proc/1/root/x' >a/.git", "a/.git"],
  ["mkdir a; echo 'gitdir: /usr' >a/.git", "a/.git"],
  ["mkdir a; ln -s ../.git a/.git", "a/.git"],
];

Deno.test("what would make the user's git run something is in doubt, and nothing else", async () => {
  using folder = scratchFolder();
  using it = coversFor(folder.path);
  await it.look();
  it.begin();
  await it.host(
    [MADE, ...TRAPS.map(([script], at) => `made ${at}; (cd ${at}; mkdir -p .git/hooks; ${script})`)]
      .join("\n"),
  );
  await it.look();
  assert.deepEqual(
    it.doubted(),
    TRAPS.flatMap(([, path], at) => path ? `${at}/${path}` : []).sort(),
  );
  await it.moveAside();
  await it.look();
  assert.deepEqual(it.doubted(), []);
  assert.equal(
    await it.host("git -C 4 config core.fsmonitor || git -C 4 config core.bare"),
    "false",
  );
});

Deno.test("a repository that passes for the user's is searched until the sandbox is at rest", async () => {
  using folder = scratchFolder();
  using it = coversFor(folder.path);
  await it.host(`${MADE}; made mine`);
  await it.look();
  it.begin();
  await it.host(
    `git clone -q mine forged; for it in mine forged; do git -C $it config core.pager x; done
    git init -q; git remote add origin https://example.org/a`,
  );
  await it.look();
  assert.deepEqual([it.repositories().forged, it.doubted()], ["own", [
    ".git/config",
    "forged/.git/config",
  ]]);
  await it.moveAside();
  await it.look();
  await it.host("git -C forged config core.pager x");
  await it.look();
  await it.host("git -C forged config --unset core.pager");
  await it.look();
  assert.deepEqual(it.doubted(), []);
  await it.host("ln forged/.git/config twin");
  await it.look();
  assert.deepEqual(it.doubted(), ["forged/.git/config"]);
});

Deno.test("git finds no program in what is left of a config", async () => {
  using folder = scratchFolder();
  const file = join(folder.path, "config");
  const piece = fc.constantFrom(
    ...["[core]", '[remote "a"]', "[user]", "[alias]", "[include]", "[core", "]", "[remote.a]"],
    ...["name = a", "url = a", "bare = false", "pager = evil", "path = evil", "url = ext::evil"],
    ...["\n", "\n", "\n", "\n", "\n", "\r", "\\", '"', "#", " ", "\t", "\0"],
  );
  await forAll(
    fc.asyncProperty(fc.array(piece, { size: "large" }), async (pieces) => {
      const left = harmlessConfig(file, pieces.join(""), "/project");
      assert.equal(harmlessConfig(file, left, "/project"), left);
      Deno.writeTextFileSync(file, left);
      const { code, stdout } = await attempt(["git", "config", "--file", file, "--list"]);
      assert.equal(code, 0);
      for (const line of stdout.split("\n").filter(Boolean)) {
        assert.match(line, /^(core\.bare|user\.name|remote\.a\.url)=(?!.*::)/);
      }
    }),
    150,
  );
});

Deno.test("a mount beneath a later one does not count", () => {
  const table = [
    "1 1 /",
    "2 1 /w",
    "3 2 /w/a/b",
    "4 3 /w/a/b/c",
    "5 2 /w/a",
    "6 5 /w/a/d",
    "7 2 /w/ab",
  ]
    .map((row) => row.split(" ")).map(([id, parent, point]) => ({ id, parent, point }));
  assert.equal(withoutHidden(table).map(({ id }) => id).join(), "1,2,5,6,7");
});
