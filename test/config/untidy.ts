import { join } from "node:path";
import { remove } from "../../lib/files.ts";
import { run } from "../../lib/process.ts";
import { configured } from "./fixture.ts";

const FILES = {
  "sandbox.toml": "",
  "more.toml": "",
  "Dockerfile": "FROM scratch",
  "src/script": "#!/bin/sh\n",
  "src/a.key": "",
  "private/notes": "",
  "cache/.keep": "",
  ".githooks/pre-commit": "#!/bin/sh\n",
  "../keys/id": "",
  "../keys/more.toml": "",
  "../home/.ssh/id": "",
};

const SET_UP = `
  repository() { git init -q "$1"; git -C "$1" commit -q --allow-empty -m first; }
  repository .; repository ../other
  git config core.hooksPath .githooks
  git -c protocol.file.allow=always submodule -q add ../other vendor/lib
  git -C ../other worktree add -q ../project/tree
  git init -q --bare bare
  ln -s .git to-git; ln -s ../keys to-keys; ln -s /usr/bin src/to-bin`;

/** A real repository with tracked hooks, a submodule, another's worktree and links that lead out. */
export async function untidyProject() {
  const it = configured(FILES, { TOKEN: "made-up", TERM: "xterm", PLACE: "src" });
  remove(join(it.root, ".git"));
  it.write({ "../home/.gitconfig": "[user]\nname = A\nemail = a@example.org\n" });
  await run(["sh", "-ec", SET_UP], { cwd: it.root, env: { HOME: it.host.home } });
  const ofGit = [
    ...[".git/config", ".git/hooks/post-checkout", ".git/modules/vendor/lib/config"],
    ...["vendor/lib/.git", "../other/.git/HEAD"],
  ];
  return { ...it, files: [...Object.keys(FILES), ...ofGit].map((name) => join(it.root, name)) };
}
