import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toByteString } from "../../../lib/bytes.ts";
import { Git } from "../../../lib/git.ts";
import { isRefName, parseState } from "../../../src/git/repository_state.ts";
import { forAll } from "../../support.ts";
import { gitPair } from "./fixture.ts";

/** `$n` is the step's number and `$b` a branch. Git may refuse any of them. */
const COMMANDS = {
  commit: "echo $n >f$b; git add f$b; git commit -qm c$n",
  commitAgain: "echo $n >a; git commit -qam c$n",
  stage: "echo $n >s$b; git add s$b",
  branch: "git switch -qc $b || git switch -q $b",
  detach: "git switch -q --detach",
  tag: "git tag -f t$b",
  stash: "echo $n >b; git stash -qm c$n",
  merge: "git merge -q -m c$n $b",
  gc: "git gc -q --prune=now",
};
/** These let go of commits. The user may do so for good, so only the agent plays them. */
const DESTRUCTIVE = {
  amend: "git commit -q --amend --allow-empty -m c$n",
  rewind: "git reset -q --hard HEAD~",
  delete: "git branch -qD $b",
  rebase: "git rebase -q $b",
  dropStash: "git stash drop -q",
};

const ALL = { ...COMMANDS, ...DESTRUCTIVE };
const step = fc.record({
  side: fc.constantFrom("host", "inside", "inside"),
  name: fc.constantFrom("commit", "commit", ...Object.keys(ALL)),
  branch: fc.constantFrom("main", "x", "y"),
  /** Whether a pass follows, and after how many of its programs it is killed. */
  pass: fc.option(fc.oneof(fc.constant(Infinity), fc.nat(14)), { freq: 3 }),
});

/** After `calls` programs, the pass neither starts nor hears of another. */
async function killed(it, calls) {
  const [{ run, script }, { shell }] = [Git.prototype, it.pair.inner];
  const running = [];
  const limited = (original) =>
    async function (...args) {
      if (calls-- <= 0) throw new Error("killed");
      running.push(original.apply(this, args));
      const outcome = await running.at(-1);
      if (calls <= 0) throw new Error("killed");
      return outcome;
    };
  Object.assign(Git.prototype, { run: limited(run), script: limited(script) });
  it.pair.inner.shell = limited(shell);
  await it.sync().catch((error) => assert.match(`${error}`, /killed/));
  await Promise.allSettled(running);
  Object.assign(Git.prototype, { run, script });
  Object.assign(it.pair, { memory: { refused: new Map() } }).inner.shell = shell;
}

const REACHED = "git rev-list --branches $(git stash list --format=%H)";

Deno.test("random git commands on both sides, with kills between, lose no commit", () =>
  forAll(
    fc.asyncProperty(
      fc.array(step, { minLength: 8, maxLength: 14 }),
      fc.boolean(),
      async (steps, borrows) => {
        using it = await gitPair({ borrows });
        const owed = new Set();
        const owe = async (side) =>
          (await it[side](REACHED)).split("\n").forEach((oid) => owed.add(oid));
        for (const [n, { side, name, branch, pass }] of steps.entries()) {
          await it[name in DESTRUCTIVE ? "inside" : side](
            `n=${n} b=${branch}; (${ALL[name]}) >/dev/null 2>&1 || :`,
          );
          await owe("host");
          if (pass === Infinity) await it.sync().then(() => owe("inside"));
          else if (pass !== null) await killed(it, pass);
        }
        const giveUp = "git rebase --quit 2>/dev/null || :; git merge --quit; git reset -q";
        await it.host(giveUp).then(() => it.inside(giveUp));
        await owe("inside");
        const { conflicts } = await it.sync();
        await it.agree(
          Object.fromEntries(conflicts.map(({ ref }) => [ref, borrows ? "host" : "inner"])),
        );
        const had = new Set(
          (await it.host("git rev-list --all $(git stash list --format=%H)")).split("\n"),
        );
        assert.deepEqual([...owed.difference(had)], []);
        await it.both("git fsck --no-dangling");
      },
    ),
    8,
  ));

Deno.test("whatever the sandbox reports, only sound names and ids come of it", () => {
  const oid = fc.constantFrom("a".repeat(40), "HEAD", "--all", "");
  const name = fc.string({
    unit: fc.constantFrom("refs/heads/", "a", "/", ".", "-", " ", "\0", "é", ".lock", "@{", "\n"),
  });
  const word = fc.constantFrom(
    "ref",
    "head",
    "tip",
    "stash",
    "other",
    "branch.a.remote",
    "branch.a.merge",
  );
  return forAll(fc.property(fc.array(fc.tuple(word, oid, name)), (rows) => {
    const report = `head refs/heads/a\n${rows.map((it) => `${it.join(" ")}\n`).join("")}index ${
      "a".repeat(40)
    }\n`;
    let state;
    try {
      state = parseState(toByteString(report));
    } catch (error) {
      return assert.match(`${error}`, /HEAD names neither/);
    }
    for (const ref of state.refs.keys()) {
      assert.doesNotMatch(ref, /[\0- ]|\.\.|\/\/|\/\.|@\{|\.lock$/);
    }
    const ids = [
      ...state.refs.values(),
      ...state.unnamed,
      ...state.stashes.map((it) => it.oid),
      state.tip ?? [],
    ];
    for (const id of ids.flat()) assert.match(id, /^a{40}$/);
    assert.ok(isRefName(state.head) || /^a{40}$/.test(state.head));
  }));
});
