/** The user and the agent at work in one repository at once. Each case ends as it would in a single one. */

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { forAll } from "../../support.ts";
import { commit, gitPair } from "./fixture.ts";

const KEPT = "git for-each-ref --format='%(refname)' refs/sandbox/kept";

for (const borrows of [true, false]) {
  const how = borrows ? "borrowed" : "sent";

  Deno.test(`commits that are made at once become one line, with objects ${how}`, () =>
    forAll(
      fc.asyncProperty(
        fc.array(
          fc.tuple(
            fc.constantFrom("host", "inside"),
            fc.constantFrom("own", "own", "all"),
            fc.boolean(),
          ),
          { minLength: 4, maxLength: 8 },
        ),
        async (steps) => {
          using it = await gitPair({ borrows });
          const users = [];
          for (const [n, [side, kind, isPassed]] of steps.entries()) {
            await it[side](
              kind === "own" ? commit(side, `c${n}`) : `echo ${n} >>a; git commit -qam c${n}`,
            );
            if (side === "host") users.push(await it.host("git rev-parse HEAD"));
            if (isPassed) await it.agree();
          }
          await it.agree();
          const log = (await it.host("git log --format='%s %H %P'")).split("\n").map((row) =>
            row.split(" ")
          );
          assert.deepEqual(log.map(([name]) => name).sort(), [
            "First",
            ...steps.map((_, n) => `c${n}`),
          ]);
          assert.ok(log.every((row) => row.length <= 3), "none is a merge");
          assert.deepEqual(users.filter((oid) => !log.some((row) => row[1] === oid)), []);
          assert.deepEqual(await it.both("git status -s"), ["", ""]);
        },
      ),
      5,
    ));

  const DIVERGED =
    `git init -q -b main; echo one >a; git add .; git commit -qm First; git switch -qc topic
    ${commit("own")}; ${commit("a", "topic")}; git switch -q main; ${commit("a", "main")}; ${
      commit("upstream")
    }; git switch -q topic`;
  const RESOLVE = "echo both >a; git add a; export GIT_EDITOR=true";

  for (const verb of ["rebase", "merge", "rebase --apply"]) {
    Deno.test(`the user's ${verb} can be finished or aborted on either side, with objects ${how}`, async () => {
      const [name] = verb.split(" ");
      for (
        const [side, ending] of [["inside", "continue"], ["inside", "abort"], ["host", "continue"]]
      ) {
        using it = await gitPair({ borrows, setUp: DIVERGED });
        using bare = await gitPair({ setUp: DIVERGED });
        const [begin, end] = [
          `! git ${verb} main >/dev/null 2>&1`,
          `${RESOLVE}; git ${name} --${ending} 2>&1`,
        ];
        await Promise.all([it.host(begin), bare.host(`${begin}; ${end}`)]);
        assert.equal((await it.sync()).operation, undefined, "down need not refuse for it");
        assert.equal(await it.inside("git status"), await it.host("git status"));
        await it[side](end);
        await it.agree();
        const seen = "git status; git log --format='%s %T' | sort";
        assert.deepEqual(
          await it.both(seen),
          Array(2).fill(await bare.host(seen)),
          `${side} ${ending}`,
        );
      }
    });
  }
}

Deno.test("a todo list that the agent edits stays inside", async () => {
  const setUp = `git init -q -b main; ${commit("a")}; git switch -qc topic; ${commit("a", "x")}; ${
    commit("b")
  }
    git switch -q main; ${
    commit("a", "y")
  }; git switch -q topic; ! git rebase main >/dev/null 2>&1`;
  using it = await gitPair({ setUp });
  await it.inside('echo "exec touch ran" >>"$GIT_DIR/rebase-merge/git-rebase-todo"');
  assert.equal((await it.sync()).operation, "a rebase");
  assert.equal(await it.host("ls .git | grep rebase || :"), "");
});

Deno.test("a conflict that remains is told at the agent's next git command", async () => {
  using it = await gitPair();
  await it.host(commit("mine"));
  await it.inside("git commit -q --amend -m Reworded");
  assert.equal((await it.sync()).conflicts.length, 1);
  assert.match(
    await it.inside("git status -s 2>&1"),
    /^sandbox: you and the user have both changed main/,
  );
  await it.agree({ "refs/heads/main": "host" });
  assert.equal(await it.inside("git status -s 2>&1"), "");
});

Deno.test("the user's hooks run inside, and one that cannot come fails the commit", async () => {
  using it = await gitPair({ isTrusted: true });
  const hook = (name, text) =>
    it.host(`printf '#!/bin/sh\\n%s\\n' '${text}' >${name}; chmod +x ${name}`).then(() =>
      it.sync()
    );
  const said = () => it.inside("git commit -qm x --allow-empty 2>&1 && echo landed || :");
  await hook(".git/hooks/pre-commit", "echo scanned; exit 1");
  assert.equal(await said(), "scanned");
  await hook(".git/hooks/pre-commit", "TOKEN=ghp_madeUp0123456789madeUp0123456789 true");
  assert.match(
    await said(),
    /^sandbox: the user's hook pre-commit cannot run here, since it may hold a secret\.[^\n]*$/,
  );
  await it.host("mkdir ../hooks; git config core.hooksPath $PWD/../hooks");
  await hook("../hooks/commit-msg", "echo company");
  assert.equal(
    await it.inside(`git commit -qm x --allow-empty 2>&1`),
    "company",
  );
});

Deno.test("a file under a filter of the user's holds up no other", async () => {
  using it = await gitPair();
  await it.host(`git config filter.crypt.clean 'tr a-m n-z'; git config filter.crypt.required true
    echo 'vault filter=crypt' >.gitattributes; git add .; ${commit("vault", "abc")}`);
  await it.agree();
  await it.host(commit("vault", "defg"));
  assert.match((await it.agree()).notices[0], /leaves vault alone/);
  assert.equal(
    await it.inside("echo two >a; git diff --name-only; git commit -qam Mine; git status -s"),
    "a",
  );
  await it.agree();
  assert.equal(await it.host("git status -s; git show HEAD:vault"), "qrst");
});

Deno.test("a stash that was a tool's backup is not kept", async () => {
  using it = await gitPair();
  for (const [message, kept] of [["lint-staged automatic backup", /^$/], ["mine", /stash-/]]) {
    await it.inside(`echo $$ >a; git stash store -m '${message}' $(git stash create)`);
    await it.agree();
    await it.inside("git stash drop -q");
    await it.agree();
    assert.match(await it.host(KEPT), kept);
  }
});
