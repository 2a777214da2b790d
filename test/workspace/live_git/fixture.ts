/** A repository and a second git folder over the same working tree, as a live sandbox has them. */

import assert from "node:assert/strict";
import { run } from "../../../lib/process.ts";
import { carry } from "../../../src/workspace/live_git/exchange/carry.ts";
import { InnerRepository } from "../../../src/git/inner_repository.ts";
import { repositoryAt } from "../../../src/git/layout.ts";
import { versionOf } from "../../../src/workspace/live_git/exchange/users_versions.ts";
import { classifier } from "../../../src/workspace/paths/classify.ts";
import { scratchFolder } from "../../support.ts";
import { runnerOf } from "../../../src/inside/runner.ts";

const FIRST = "git init -q -b main; echo one >a; echo one >b; git add .; git commit -qm First";

export async function gitPair({ setUp = FIRST, borrows = true, ...settings } = {}) {
  const scratch = scratchFolder({
    "project/.keep": "",
    "gitconfig":
      "[user]\nname = Test\nemail = test@example.org\n[gc]\nauto = 0\n[advice]\ndetachedHead = no\n",
  });
  const [root, gitDir] = [`${scratch.path}/project`, `${scratch.path}/inner`];
  const env = {
    PATH: Deno.env.get("PATH"),
    GIT_CONFIG_GLOBAL: `${scratch.path}/gitconfig`,
    GIT_CONFIG_NOSYSTEM: "1",
  };
  const shell = (more) => async (script) =>
    (await run(["sh", "-ec", script], { cwd: root, env: { ...env, ...more }, clearEnv: true }))
      .stdout.trimEnd();
  const [host, inside] = [shell({}), shell({ GIT_DIR: gitDir, GIT_WORK_TREE: root })];
  await host(`rm .keep; ${setUp}`);
  const runner = runnerOf(
    (argv) => argv,
    (argv, options) => run(argv, { ...options, env, clearEnv: true }),
  );
  const [accepted, left] = [new Set(), []];
  const pair = {
    repository: repositoryAt(root),
    inner: new InnerRepository(runner, "", gitDir),
    lender: borrows ? repositoryAt(root).common : undefined,
    folder: `${scratch.path}/state`,
    id: "id",
    maxBytes: 1024 * 1024,
    isFixed: () => false,
    loneCovers: () => new Map(),
    secrets: [],
    look: () => Promise.resolve(),
    leave: (held) => left.push(held),
    protectedPaths: () =>
      Promise.resolve({
        secrets: pair.secrets,
        isAgentsOwn: () => Promise.resolve(false),
        classify: classifier({}),
        reached: [],
        commits: [],
        notAccepted: (_, changes) =>
          Promise.resolve(changes.filter((it) => !accepted.has(versionOf(it)))),
      }),
    memory: { refused: new Map() },
    ...settings,
  };
  const sync = async (chosen = {}, discarded = []) => {
    for (let tries = 1;; tries++) {
      const result = await carry(pair, {
        chosen: new Map(Object.entries(chosen)),
        discarded: new Set(discarded),
      });
      if (!result.isUnsettled || tries === 3) return result;
    }
  };
  const STATE =
    `git for-each-ref refs/heads refs/tags; git symbolic-ref -q HEAD || git rev-parse HEAD
    git ls-files -s; git stash list --format='%H %gs' | sort`;
  await sync();
  return {
    ...scratch,
    pair,
    host,
    inside,
    sync,
    left,
    accept: ({ changes }) => changes.forEach((it) => accepted.add(versionOf(it))),
    both: (script) => Promise.all([host(script), inside(script)]),
    /** Carries, and finds both sides the same. */
    async agree(chosen) {
      const result = await sync(chosen);
      assert.deepEqual([result.conflicts, result.waiting, result.refused], [[], [], []]);
      assert.equal(result.held, undefined);
      assert.equal(await inside(STATE), await host(STATE));
      return result;
    },
  };
}

export const commit = (file, text = file) =>
  `echo ${text} >${file}; git add ${file}; git commit -qm ${text}`;
