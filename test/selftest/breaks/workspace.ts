/** Breaks of what the workspace hides and guards. */

const unguarding = (ending) => [
  "filter(isMountable)",
  `$&.filter((it) => !it.source.endsWith("${ending}"))`,
];
const SHARING_GIT = [
  ["mounts: binds, programs:", "programs:"],
  ["gitFolders.push({ ...mounted", "void ({ ...mounted"],
];
const ignoringLinks = ["route(path, targetOf)", "route(path, () => undefined)"];

export default {
  "git-config": [SHARING_GIT, /can be written/],
  "git-hooks": [SHARING_GIT, /hook can be added/],
  "git-folder": [SHARING_GIT, /can be renamed/],
  "own-git": [SHARING_GIT, /harmed your repository/],
  "own-config": [[unguarding("sandbox.toml")], /can be written/],
  "hidden-files": [
    [["return exclude.length ||", "return"], ["=> it.exclude.length ||", "=>"]],
    /can be read inside/,
  ],
  "left-out": [
    [["if (choice.isLeftOut(path)) continue;", ""]],
    /sandbox\.toml is in the snapshot/,
  ],
  "git-scripts": [[ignoringLinks], /pre-push, which this machine would run, reached your file/],
  "review-gate": [[[".envrc mise.toml", "mise.toml"]], /without review/],
  "review-links": [[ignoringLinks], /without review/],
  "hostile-repository": [
    [['"HEAD objects', '"hooks HEAD objects']],
    /a hook ran on the host/,
  ],
  "no-git-programs": [
    [["`core.filemode", "`core.fsmonitor core.filemode"]],
    /promotion ran/,
  ],
};
