/** A repository that was made inside gets one on the host, with a config of our writing. */

import { type Bytes, toText } from "../../../../lib/bytes.ts";
import { isWithin, lstat, realPath } from "../../../../lib/files.ts";
import { Git, NO_USER_CONFIG } from "../../../../lib/git.ts";
import { dirname, join, relative, resolve } from "node:path";
import type { Repository } from "../../../git/layout.ts";
import type { Pair } from "./pair.ts";
import type { ConfigValues } from "../../../git/config.ts";
import { initBare } from "../../../git/quarantine.ts";
import { configText } from "./safe_settings.ts";
import type { ScriptedRepository } from "../../../git/scripted_repository.ts";

/** Neither a path nor a helper, so the host's git runs and opens nothing by it. */
const SERVER = /^((https?|ssh|git):\/\/|\w[\w.-]*@)\w[\w.@-]*(:\d+)?[:/][\w~][\w./~%+-]*$/;

/** `format` is what a git of the agent's said, or read in its config. */
async function initialise(gitDir: string, format: string, values: ConfigValues): Promise<void> {
  const git = new Git("/", ["init.defaultRefFormat=files"], NO_USER_CONFIG);
  await initBare(git, format === "sha256\n" ? "sha256" : "sha1", gitDir);
  await git.run(["config", "--file", join(gitDir, "config"), "core.bare", "false"]);
  Deno.writeTextFileSync(join(gitDir, "config"), configText(values), { append: true });
}

/** A submodule's origin is the one that `git submodule update` on the host would have given it. */
export async function createOnHost({ repository, inner, insideWorktree }: Pair): Promise<void> {
  const { gitDir, worktree } = repository;
  const values: ConfigValues = new Map();
  if (insideWorktree) {
    const url = (await inner.run("git config remote.origin.url || :")).stdout.trim();
    values.set("core.worktree", [relative(gitDir, worktree)]);
    if (SERVER.test(url)) {
      values.set("remote.origin.url", [url]).set("remote.origin.fetch", [
        "+refs/heads/*:refs/remotes/origin/*",
      ]);
    }
  }
  const format = await inner.run("git rev-parse --show-object-format");
  await initialise(gitDir, format.stdout, values);
}

/** Where the host would have a submodule that git has cloned inside. Nothing if it may not, or not yet. */
export async function hostPathsOfModule(
  parent: Repository,
  [insideWorktree, insideGitDir]: [string, string],
  name: Bytes,
  inner: ScriptedRepository,
): Promise<Repository | undefined> {
  const isPlain = (path: string) =>
    path.split("/").every((it) => !/^(\.\.?|\.git|)$|[\p{Cc}\\]/iu.test(it));
  const named = (await inner.run("git config core.worktree || :")).stdout.trim();
  const path = relative(insideWorktree, resolve(insideGitDir, toText(name), named));
  const [gitDir, worktree] = [join(parent.gitDir, toText(name)), join(parent.worktree, path)];
  if (!named || !name.startsWith("modules/") || !isPlain(toText(name)) || !isPlain(path)) return;
  // In another's git folder, its files would be that one's hooks or config.
  for (let above = gitDir; above !== parent.gitDir; above = dirname(above)) {
    if (lstat(join(above, "HEAD")) || above === gitDir && lstat(gitDir)) return;
  }
  const isReal = [gitDir, worktree].every((it) => realPath(it) === it) &&
    isWithin(worktree, parent.worktree);
  return isReal && lstat(worktree)?.isDirectory ? { worktree, gitDir, common: gitDir } : undefined;
}
