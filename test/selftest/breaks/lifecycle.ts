/** Breaks of a sandbox's lifecycle, and of promotion. */

export default {
  "guard-repair": [
    [["now === this.#mounted && !(isDue && all.length)", "before !== undefined"]],
    /stayed writable/,
  ],
  "fails-closed": [[["!health?.isSound", "!health"]], /would run/],
  "moved-project": [
    [["if (!await sandbox.hasProject()) throw new Error(PROJECT_LEFT)", "return"]],
    /ran on/,
  ],
  "own-approvals": [
    [["const entry = findEntry(", "return as(root, 'settled'); $&"]],
    /a copy at the same path has/,
  ],
  "replaced-project": [
    [[", () => sandbox.hasProject()", ""]],
    /a copy at the same path got/,
  ],
  "no-lost-work": [
    [["await repositoriesInLayer(engine, main.id, ours)", "[]"]],
    /not be refused for a change in \/tmp\/side/,
  ],
  "workspace-owner": [
    [["git read-tree --reset -u main", "$&; chmod a-w ."]],
    /someone else/,
  ],
  "no-history": [[['"Initial commit", parents: []', '"Initial commit", parents: [commit]'], [
    "git.pack(commit, subject.parents)",
    "git.pack(commit, [])",
  ]], /has 2 commits/],
  "made-up-identity": [
    [["madeUpIdentity();", "repository.author(promotion);"]],
    /your name or email/,
  ],
  "promotion": [
    [["reattribute(step.message, from, to)", "step.message"]],
    /the commit is by/,
  ],
};
