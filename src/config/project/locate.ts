/** Finds the project that a folder belongs to, without reading any config. */

import { UsageError } from "../../../lib/errors.ts";
import { ancestry, isWithin, lstat, stat } from "../../../lib/files.ts";
import { basename, join } from "node:path";
import { dropFromPath, type Host, ownFolderUnder } from "../../host/user.ts";
import { type MarkedFormat, PROJECT_FILES } from "../tables/names.ts";
import { identify, type ProjectIdentity } from "./index.ts";
import { madeWorktreeAt } from "./made_worktree.ts";

export interface Project extends ProjectIdentity {
  /** The folder that the user is in: the root, or one under it. */
  cwd: string;
  formats: MarkedFormat[];
}

const SYSTEM_FOLDERS =
  /^\/((bin|boot|etc|home|lib|opt|root|run|sbin|(var\/|private\/)?tmp|usr|var|Users)$|(dev|proc|sys)(\/|$))/;

function markersIn(folder: string): { format: MarkedFormat; path: string }[] {
  return Object.entries(PROJECT_FILES).flatMap(([format, files]) =>
    files.map((file) => ({ format: format as MarkedFormat, path: join(folder, file) }))
  ).filter(({ path }) => lstat(path));
}

function findRoot(host: Host, cwd: string): string {
  // A dotfiles repository in the home folder does not make the home folder the project.
  for (const folder of ancestry(cwd).filter((folder) => !isWithin(host.home, folder))) {
    const git = join(folder, ".git");
    const found = [...markersIn(folder).map(({ path }) => path), ...lstat(git) ? [git] : []];
    const foreign = found.find((path) => lstat(path)!.uid !== host.uid);
    if (foreign && folder !== cwd) {
      throw new UsageError(
        `${foreign} belongs to another user, so it may not choose your project or its config`,
        `If you trust it, name that folder yourself: sandbox -C ${folder}`,
      );
    }
    if (found.length) return folder;
  }
  return cwd;
}

export async function locateProject(host: Host, folder: string): Promise<Project> {
  if (!stat(folder)?.isDirectory) throw new UsageError(`${folder} is not a folder`);
  const cwd = Deno.realPathSync(folder);
  const [made] = ancestry(cwd).flatMap((top) => {
    const note = madeWorktreeAt(top);
    const root = note && join(top, note.prefix);
    return root && isWithin(cwd, root) ? [{ top, root, from: join(note.top, note.prefix) }] : [];
  });
  const root = made?.root ?? findRoot(host, cwd);
  const remedy = "Go into a project's folder, or name one with -C.";
  if (isWithin(host.home, root) || SYSTEM_FOLDERS.test(root)) {
    throw new UsageError(`${root} cannot be a project: the sandbox would see all of it`, remedy);
  }
  const own = ownFolderUnder(host, root);
  if (own) {
    throw new UsageError(`${root} cannot be a project: it overlaps sandbox's own ${own}`, remedy);
  }
  // Telling which project this is may start git.
  dropFromPath(root);
  const formats = [...new Set(markersIn(made?.from ?? root).map(({ format }) => format))];
  const origin = made &&
    { ...await identify(host, made.from), worktree: basename(made.top), top: made.top };
  return { ...await identify(host, root), cwd, formats, origin };
}
