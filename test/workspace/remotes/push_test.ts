import assert from "node:assert/strict";
import { concat } from "../../../lib/bytes.ts";
import { FLUSH, packet } from "../../../src/network/gateway/git/wire.ts";
import { commit, remotes } from "./fixture.ts";

const rejected = (reason) => new RegExp(`! \\[remote rejected\\] .*\\(sandbox: ${reason}`);

Deno.test("a push may create a branch and fast-forward it, and nothing else", async () => {
  await using it = await remotes();
  const arrived = async () =>
    assert.equal(await it.onServer("git rev-parse fix"), await it.inside("git rev-parse HEAD"));
  await it.onServer(`printf '#!/bin/sh\\necho Open a pull request' >hooks/post-receive
    chmod +x hooks/post-receive`);
  assert.match(
    await it.inside(`git switch -qc fix; ${commit("b")}; git push -u origin fix 2>&1`),
    /remote: Open a pull request[^]*\* \[new branch\] +fix -> fix/,
  );
  await arrived();
  // More than git sends in one piece.
  await it.inside(
    "head -c 2000000 /dev/urandom >big; git add big; git commit -qm Big; git push -q",
  );
  await arrived();

  await it.inside("git tag -a -m Two v2; git notes add -m Note");
  for (
    const [args, reason] of Object.entries({
      "fix:main": "this is the default branch",
      ":main": "this is the default branch",
      "fix:theirs": "this sandbox did not create the branch",
      ":theirs": "this sandbox did not create the branch",
      "+fix~1:fix": "this is not a fast-forward",
      "--force-with-lease fix~1:fix": "this is not a fast-forward",
      ":fix": "branches may not be deleted",
      "v2": "tags may not be pushed",
      "+fix:refs/tags/v1": "tags may not be pushed",
      ":refs/tags/v1": "tags may not be pushed",
      "refs/notes/commits": "only branches may be pushed",
      "fix:refs/for/main": "only branches may be pushed",
      "fix:refs/heads/Main": "the name clashes with refs/heads/main",
      "fix:refs/heads/v1": "the name clashes with refs/tags/v1",
      "fix:refs/heads/HEAD": "a branch may not have this name",
      "fix:refs/heads/refs/heads/main": "a branch may not have this name",
      "fix:refs/heads/one fix:refs/heads/ONE": "the push names one ref twice",
    })
  ) await it.refused(`git push origin ${args}`, rejected(reason));
  await it.refused("git push -o ci.skip origin fix:new", /does not support push options/);

  // Of several, each is judged by itself, and logged.
  it.log.length = 0;
  await it.inside("! git push -q origin fix:main fix:refs/heads/étude 2>/dev/null");
  assert.deepEqual(it.log.map(({ git, verdict }) => [git.ref, verdict.action, verdict.rule]), [
    ["refs/heads/main", "deny", "git.default"],
    ["refs/heads/étude", "allow", "git.new-branch"],
  ]);
  assert.equal(await it.onServer("git rev-parse étude"), await it.inside("git rev-parse fix"));
});

Deno.test("a branch stays the sandbox's only while it holds what the sandbox pushed", async () => {
  await using it = await remotes();
  await it.inside(`git switch -qc fix; ${commit("b")}; git push -qu origin fix`);
  await it.colleague("refs/heads/fix");
  await it.refused(`${commit("c")}; git push -f`, rejected("this is not a fast-forward"));
  await it.inside("git pull -q --rebase; git push -q");

  await it.onServer("git symbolic-ref HEAD refs/heads/fix");
  await it.refused(`${commit("d")}; git push`, rejected("this is the default branch"));
  await it.onServer("git symbolic-ref HEAD refs/heads/main; git branch -qf fix main");
  await it.refused("git push", rejected("this sandbox did not create the branch"));

  await it.onServer("git symbolic-ref HEAD refs/heads/master");
  await it.refused("git push origin fix:master", rejected("the remote has no default branch"));
});

Deno.test("the user can let more through", async () => {
  await using it = await remotes();
  it.project.rule = { branches: ["*"], force: true };
  await it.inside(`git switch -qc fix; ${commit("b")}; git push -q origin fix fix:theirs fix:gone`);
  await it.refused("git push origin fix:main", rejected("this is the default branch"));
  await it.onServer("git symbolic-ref refs/heads/master refs/heads/main");
  await it.refused("git push origin fix:master", rejected("this is the default branch"));
  await it.refused("git push origin +main:theirs", rejected("this is not a fast-forward"));
  await it.refused("git push origin :theirs", rejected("branches may not be deleted"));
  await it.inside("git commit -q --amend -m Again; git push -qf origin fix :gone");
  assert.equal(await it.onServer("git log -1 --format=%s fix; git branch --list gone"), "Again");
  await it.colleague("refs/heads/fix");
  await it.refused("git push -f origin fix", rejected("someone else has pushed"));

  it.project.rule = { branches: ["main"], force: true };
  await it.inside("git push -q origin fix:main");
  await it.refused("git push origin +fix~1:main", rejected("this is not a fast-forward"));
});

Deno.test("a branch that moves or appears during a push is neither overwritten nor taken", async () => {
  await using it = await remotes();
  await it.inside(`git switch -qc fix; ${commit("b")}; git push -q origin fix; ${commit("c")}`);
  // The helper is asked at each connection, so it can act after we have judged and before we send.
  const meanwhile = (script) =>
    it.host(
      `helper=$(git config credential.helper | tail -1); git config --unset-all credential.helper
      git config credential.helper '!f() { case $(ps -o args= -p $(ps -o sid= -p $$)) in
        *porcelain*) env -i git -C ${it.outside}/app.git ${script};; esac; }; f'
      git config --add credential.helper "$helper"`,
    );
  await meanwhile("branch -qf fix main");
  assert.match(await it.inside("! git push origin fix 2>&1"), /rejected.*stale info/);
  assert.equal(await it.onServer("git rev-parse fix"), await it.onServer("git rev-parse main"));

  await meanwhile("branch -q same main");
  await it.inside("git push -q origin main:refs/heads/same");
  await it.refused("git push origin fix:same", rejected("this sandbox did not create the branch"));
});

Deno.test("what git would never send is refused too", async () => {
  await using it = await remotes();
  await it.inside(`git switch -qc fix; ${commit("b")}; git push -q origin fix`);
  const [main, fix, tree] = (await it.inside("git rev-parse main fix fix^{tree}")).split("\n");
  const [none, unknown] = ["0".repeat(40), "1".repeat(40)];
  const post = (line, pack = "") => {
    Deno.writeFileSync(
      `${it.outside}/body`,
      concat([packet(line), FLUSH, new TextEncoder().encode(pack)]),
    );
    return `curl -sx 127.0.0.1:${it.port} --data-binary @${it.outside}/body \
      http://127.0.0.1:15099/app.git/git-receive-pack; false`;
  };
  await it.refused(post(`${none} ${main} refs/heads/fix`), /has changed on the remote/);
  await it.refused(post(`${main} ${fix} refs/heads/fix`), /has changed on the remote/);
  await it.refused(post(`${none} ${unknown} refs/heads/new`), /1{40} is missing/);
  await it.refused(post(`${none} ${tree} refs/heads/new`), /is no commit/);
  await it.refused(post(`${none} ${fix} refs/heads/new`, "PACK of lies"), /the push was refused/);
  await it.refused(post(`${none} ${fix} refs/heads/a:refs/heads/main`), /may not have this name/);
  await it.refused(post(`${none} ${fix} refs/heads/*`), /may not have this name/);
  await it.refused(post("--upload-pack=id"), /not a push as git sends it/);
  await it.refused(
    `tree=$(printf '040000 tree ${tree}\\t.git\\n' | git mktree)
    git push origin $(git commit-tree -m Bad $tree):refs/heads/bad`,
    rejected("the push was refused: .*hasDotgit"),
  );
  await it.refused(
    "head -c 5000000 /dev/urandom >big; git add big; git commit -qm Big; git push origin fix",
    rejected(".*more than promotion.max-size-mb, which is 4"),
  );
  await it.refused(
    "git push origin $(seq -f main:refs/heads/b%g 101)",
    /one push may have 100 refs/,
  );
});

Deno.test("the remote's own refusal is passed on, and the branch is not taken for created", async () => {
  await using it = await remotes({ init: "--object-format=sha256" });
  await it.onServer(
    `printf '#!/bin/sh\\necho Not today; exit 1' >hooks/update; chmod +x hooks/update`,
  );
  await it.refused(
    `git switch -qc fix; ${commit("b")}; git push origin fix`,
    /remote: Not today[^]*\[remote rejected\] fix -> fix \(hook declined\)/,
  );
  await it.onServer("rm hooks/update; git branch fix main");
  await it.refused("git push origin fix", rejected("this sandbox did not create the branch"));
  await it.inside("git push -q origin fix:other");
});
