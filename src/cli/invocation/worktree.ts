/** From a project and `--worktree` to the project in that worktree. */

import type { Host } from "../../host/user.ts";
import { isWithin, lstat, realPath } from "../../../lib/files.ts";
import { Failure, UsageError } from "../../../lib/errors.ts";
import type { Options } from "./options.ts";
import { join, relative } from "node:path";
import { madeWorktreeAt, worktreePath } from "../../config/project/made_worktree.ts";
import { locateProject, type Project } from "../../config/project/locate.ts";
import { repositoryOf } from "../../git/layout.ts";

export async function inWorktree(host: Host, here: Project, options: Options): Promise<Project> {
  const name = options.worktree!;
  if (options.snapshot || options.branch) {
    throw new UsageError(
      "--worktree is live mode in another folder, so it takes no --snapshot or --branch",
    );
  }
  const project = here.origin ? await locateProject(host, here.origin.root) : here;
  const top = repositoryOf(project.root);
  if (!top || isWithin(host.home, top)) {
    throw new Failure(
      `${project.root} is in no git repository, which a worktree needs`,
      "Run `git init`, and commit.",
    );
  }
  const folder = worktreePath(top, name);
  if (!madeWorktreeAt(folder)?.given) {
    if (!options.makesWorktree || options.dryRun) {
      throw new Failure(
        `this project has no worktree ${name}`,
        `\`sandbox up --worktree ${name}\` makes it, and \`sandbox ls\` lists them.`,
      );
    }
    await (await import("../../workspace/worktree/make.ts")).makeWorktree(host, project, top, name);
  }
  const cwd = join(folder, relative(top, project.cwd));
  return await locateProject(
    host,
    realPath(cwd) === cwd && lstat(cwd) ? cwd : join(folder, relative(top, project.root)),
  );
}
