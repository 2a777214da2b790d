/** Breaks of the gate between the sandbox's git and the user's. */

export default {
  "secret-commit": [
    [["if (!files.size) return false;", "return false;"]],
    /would write over a secret/,
  ],
  "commit-waits": [
    [["isGitlink(it) || isRun(it.path)", "false"]],
    /arrived without review/,
  ],
};
