/** Breaks of the covers. */

const UNMOUNTED = [
  "return state.covers.filter(isMounted)",
  "$&.filter((it) => it.kind !== `secret`)",
];

export default {
  "no-own-mounts": [
    [[
      '"--cap-drop=ALL",',
      '$& "--security-opt=seccomp=unconfined", "--security-opt=apparmor=unconfined",',
    ]],
    /can make a mount namespace/,
  ],
  "secret-hidden": [[UNMOUNTED], /can be read inside/],
  "secret-kept": [[UNMOUNTED], /could delete or overwrite/],
  "changes-wait": [[[".vscode *.code-workspace", "*.code-workspace"]], /reached your file/],
  "new-files": [[["if (isAsking) await settleNewFiles(sandbox);", ""], [
    "if (this.#hasDoubts &&",
    "if (false &&",
  ]], /stayed in your folder/],
};
