/** Makes a git worktree beside the checkout, on a branch of its name. No hook and no filter runs. */

import { list, lstat, remove } from "../../../lib/files.ts";
import { dirname, join, relative } from "node:path";
import { progress } from "../../../lib/report.ts";
import {
  madeWorktreeAt,
  NOTE_FILE,
  NOTE_FORMAT,
  worktreePath,
} from "../../config/project/made_worktree.ts";
import { toText } from "../../../lib/bytes.ts";
import type { Project } from "../../config/project/locate.ts";
import { addWorktree, worktreesIn } from "../../git/worktrees.ts";
import { Git } from "../../../lib/git.ts";
import { Failure, UsageError } from "../../../lib/errors.ts";
import { forget, projectKey, remember } from "../../config/project/index.ts";
import { lastValue } from "../../git/config.ts";
import { isRefName } from "../../git/repository_state.ts";
import type { Host } from "../../host/user.ts";
import { randomHex } from "../../../lib/hash.ts";
import { writeStored } from "../../../lib/stored.ts";
import { fillWorktree } from "./fill.ts";
import { lock } from "../../../lib/lock.ts";
import { openInert } from "../../git/inert.ts";
import { markOf } from "../../config/project/folder_mark.ts";

/** The branch's commit, once it is known that nothing else has it checked out. */
async function startOf(git: Git, name: string): Promise<{ commit: string; isNew: boolean }> {
  const ref = `refs/heads/${name}`;
  if (!isRefName(ref)) throw new UsageError(`--worktree: git takes no branch named ${name}`);
  const [own, head] = await Promise.all([git.resolve(ref), git.resolve("HEAD")]);
  const place = own && await git.line(["for-each-ref", "--format=%(worktreepath)", ref]);
  if (place) {
    throw new Failure(
      `the branch ${name} is checked out already`,
      "Choose another name, or run sandbox in that checkout.",
    );
  }
  if (own ?? head) return { commit: (own ?? head)!, isNew: !own };
  throw new Failure("a worktree needs a commit to start from", "Make the first one.");
}

/** Does nothing if it is there. */
export async function makeWorktree(
  host: Host,
  project: Project,
  top: string,
  name: string,
): Promise<void> {
  const worktree = worktreePath(top, name);
  using _ = await lock(join(host.stateDir, "worktrees", `${project.key}-${name}.lock`));
  const before = madeWorktreeAt(worktree);
  if (before?.given) return;
  // It was cut short, and no command has run in it.
  if (before) [worktree, before.gitDir].forEach((it) => remove(it));
  if (lstat(worktree)) {
    throw new Failure(`${worktree} exists, and sandbox has not made it`, "Choose another name.");
  }

  const { git, commonDir: common, settings } = await openInert(top);
  for (const it of worktreesIn(common, dirname(worktree))) {
    // Its folder was deleted by hand.
    if (it.worktree === worktree && lstat(join(it.gitDir, NOTE_FILE))) remove(it.gitDir);
  }
  const { commit, isNew } = await startOf(git, name);
  progress(`Making the worktree ${worktree}, on ${isNew ? "the new" : "your"} branch ${name}`);
  const taken = list(join(common, "worktrees"));
  const gitDir = join(common, "worktrees", taken.includes(name) ? `${name}-${randomHex(2)}` : name);
  const note = { top, prefix: relative(top, project.root) };
  Deno.mkdirSync(worktree, { recursive: true });
  try {
    const own = (await addWorktree({ worktree, gitDir, common }, commit, {})).with({
      GIT_WORK_TREE: worktree,
    });
    writeStored(join(gitDir, NOTE_FILE), NOTE_FORMAT, note);
    Deno.writeTextFileSync(join(worktree, ".git"), `gitdir: ${gitDir}\n`);
    if (isNew) {
      await git.run([
        "update-ref",
        "-m",
        "branch: Created from HEAD",
        `refs/heads/${name}`,
        commit,
        "",
      ]);
    }
    await own.run(["symbolic-ref", "HEAD", `refs/heads/${name}`]);
    const [untracked] = await Promise.all([
      git.fields(["ls-files", "-oz", "--directory"]),
      own.run([
        "-c",
        "core.sparseCheckout=false",
        "read-tree",
        "-u",
        "--reset",
        "--no-recurse-submodules",
        commit,
      ]),
    ]);
    const given = await fillWorktree(
      top,
      worktree,
      untracked.map(toText),
      lastValue(settings, "core.hookspath"),
    );
    // The same name gets the same conversations again.
    const root = join(worktree, note.prefix);
    const anchor = `worktree:${root}`;
    const key = await projectKey(anchor);
    Deno.mkdirSync(root, { recursive: true });
    forget(host, key);
    remember(host, project);
    remember(host, { root, mark: markOf(root)!, anchor, key, standing: "new" });
    writeStored(join(gitDir, NOTE_FILE), NOTE_FORMAT, { ...note, given });
  } catch (error) {
    [worktree, gitDir].forEach((it) => remove(it));
    throw error;
  }
}
