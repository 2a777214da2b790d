/** Asks git, inside or beside the sandbox, for the work that a removal would lose. */

import { InnerRepository } from "../../git/inner_repository.ts";
import type { Bind } from "../../engine/container.ts";
import type { RootFiles } from "../../engine/helpers.ts";
import type { Loss, Searches } from "../../sandbox/losses.ts";
import { beside, inside, type Runner } from "../../inside/runner.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { type LooseWork, looseWork } from "../../git/loose_work.ts";
import { isWithin, lstat, realPath } from "../../../lib/files.ts";
import { helperOf, imageOf } from "../../inside/volumes.ts";
import { join } from "node:path";
import { CACHES, layerImage } from "../../inside/layer.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";

/** Enough of the sandbox's mounts for git to find its way. */
async function mountsToRead(sandbox: Sandbox): Promise<Bind[]> {
  const hasProject = await sandbox.hasProject();
  const own = imageOf(sandbox).binds;
  return sandbox.record.binds.filter(({ source, target, isVolume }) =>
    isVolume ||
    !own.some((it) => it.target === target) && hasProject && lstat(source)?.isDirectory &&
      realPath(source) === source
  );
}

/** With `needsLayer`, some of the folders lie in the container's own layer. */
export async function workInGit(
  sandbox: Sandbox,
  { folders = [], delivered, carried = [], since = sandbox.record.createdAt }: Searches,
  isRunning: boolean,
  needsLayer: boolean,
): Promise<Loss[]> {
  if (!folders.length) return [];
  const { engine, record: { containers, binds, account, workspace: { target } } } = sandbox;
  const hasWorkspace = folders.some(([kind]) => kind === "workspace");
  const known = await delivered?.() ?? [];
  const ask = (runner: Runner, mounts: readonly Bind[]) => {
    const start = mounts.some((it) => it.target === target) ? target : "/";
    return looseWork(new InnerRepository(runner, start), folders, known, since);
  };
  const askBeside = (root: RootFiles, mounts: Bind[]) =>
    ask(beside(sandbox, "gitReader", { root, mounts, user: account }), mounts);
  const askImage = async (): Promise<LooseWork[]> => {
    await using layer = needsLayer ? await layerImage(engine, containers.main) : undefined;
    return await askBeside(
      { ...imageOf(sandbox), ...layer && { image: layer.image } },
      await mountsToRead(sandbox),
    );
  };
  // An image need have no `find`, and HOME is searched whatever the image.
  const askHelper = async (error: unknown): Promise<LooseWork[]> => {
    if (needsLayer || hasWorkspace) throw error;
    return await askBeside(await helperOf(sandbox), binds.filter(({ isVolume }) => isVolume));
  };
  const found = await (isRunning ? ask(inside(sandbox), binds).catch(askImage) : askImage()).catch(
    askHelper,
  );
  const isOnHost = (path: string) => {
    const mount = deepestAbove(path, binds, (it) => it.target);
    return mount !== undefined && !mount.isVolume || carried.some((it) => isWithin(path, it));
  };
  const isCache = (path: string) => isWithin(path, account.home) && CACHES.test(`${path}/`);
  const shell = `\`${sandbox.command("shell")}\``;
  const remedyFor = ({ path, isBranch }: LooseWork) => {
    // No shell can be had in such a container.
    if (needsLayer && sandbox.record.unusable) return undefined;
    if (isBranch) return `\`${sandbox.command("sync --all")}\` brings branches over.`;
    if (folders.some(([kind, folder]) => kind === "histories" && isWithin(path, folder))) {
      return "A filtered copy gives you its files, but no `.git`. Put the commits in a file with " +
        `\`git bundle\` and remove that \`.git\`, in ${shell}.`;
    }
    return `${
      hasWorkspace ? "Get the work onto main" : "Move it into the workspace"
    }, or remove it, in ${shell}.`;
  };
  return found.filter(({ path }) =>
    !isOnHost(path) && !isOnHost(join(path, ".git")) && !isCache(path)
  )
    .map((it) => ({ what: it.what, remedy: remedyFor(it) }));
}
