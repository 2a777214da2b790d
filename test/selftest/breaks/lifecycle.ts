/** Breaks of a sandbox's lifecycle, and of promotion. */

const SNAPSHOT = "src/workspace/snapshot";
const SUPERVISOR = "src/lifecycle/supervisor/supervisor.ts";

export default {
  "guard-repair": [
    [[SUPERVISOR, "await this.guards.keep(sandbox);", ""]],
    /stayed writable/,
  ],
  "fails-closed": [[["src/lifecycle/reconcile.ts", "!health?.isSound", "!health"]], /would run/],
  "moved-project": [
    [[SUPERVISOR, "await this.guards.checkPlace(sandbox);", ""]],
    /ran on/,
  ],
  "own-approvals": [
    [[
      "src/config/project/index.ts",
      "const entry = findEntry(",
      "return as(root, 'settled'); const entry = findEntry(",
    ]],
    /a copy at the same path has/,
  ],
  "replaced-project": [
    [["src/workspace/snapshot/promoting.ts", ", () => sandbox.hasProject()", ""]],
    /a copy at the same path got/,
  ],
  "no-lost-work": [
    [["src/lifecycle/removal/losses.ts", "await repositoriesInLayer(engine, main.id, ours)", "[]"]],
    /not be refused for a change in \/tmp\/side/,
  ],
  "workspace-owner": [
    [[`src/git/inner_repository.ts`, "-u main`", "-u main; chmod a-w .`"]],
    /someone else/,
  ],
  "no-history": [[[`${SNAPSHOT}/seed.ts`, "parents: [],", "parents: [commit],"], [
    `${SNAPSHOT}/seed_commit.ts`,
    "git.pack(commit, subject.parents)",
    "git.pack(commit, [])",
  ]], /has 2 commits/],
  "made-up-identity": [[[
    `${SNAPSHOT}/seed.ts`,
    "madeUpIdentity();",
    "repository.author(promotion);",
  ]], /your name or email/],
  "promotion": [
    [[`${SNAPSHOT}/replay.ts`, "reattribute(step.message, from, to)", "step.message"]],
    /the commit is by/,
  ],
};
