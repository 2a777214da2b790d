/** Breaks of what the workspace hides and guards. */

const PLAN = "src/lifecycle/plan/containers.ts";
const SNAPSHOT = "src/workspace/snapshot";

const RUNS = "src/workspace/paths";
const INERT = "src/git/inert.ts";

const unguarding = (ending) => [
  "src/workspace/covers/guards.ts",
  "guards: mounted,",
  `guards: mounted.filter((it) => !it.source.endsWith("${ending}")),`,
];
const SHARING_GIT = [
  [PLAN, "...facts.gitBinds ?? [],", ""],
  ["src/workspace/live_git/pairs.ts", "return sites;", "return [];"],
];
const ignoringLinks = [
  `${RUNS}/host_runs.ts`,
  "route(path, targetOf)",
  "route(path, () => undefined)",
];

export default {
  "git-config": [SHARING_GIT, /can be written/],
  "git-hooks": [SHARING_GIT, /hook can be added/],
  "git-folder": [SHARING_GIT, /can be renamed/],
  "own-git": [SHARING_GIT, /harmed your repository/],
  "own-config": [[unguarding("sandbox.toml")], /can be written/],
  "hidden-files": [
    [[PLAN, "return exclude.length ||", "return"], [PLAN, "=> it.exclude.length ||", "=>"]],
    /can be read inside/,
  ],
  "left-out": [
    [[`${SNAPSHOT}/seed_commit.ts`, "if (isLeftOut(path)) continue;", ""]],
    /\.env is in the snapshot/,
  ],
  "git-scripts": [[ignoringLinks], /pre-push, which your git would run, can be written/],
  "changes-named": [[ignoringLinks], /went unnoticed/],
  "review-gate": [[[`${RUNS}/run_names.ts`, ".envrc ", ""]], /without review/],
  "review-links": [[ignoringLinks], /without review/],
  "hostile-repository": [
    [[INERT, '"HEAD objects', '"hooks HEAD objects']],
    /a hook ran on the host/,
  ],
  "no-git-programs": [
    [[INERT, "`core.filemode", "`core.fsmonitor core.filemode"]],
    /promotion ran/,
  ],
};
