/**
 * The one question that is asked before a sandbox or its container is removed, running or stopped:
 * does it hold anything that the user does not have? What cannot be answered counts as a yes.
 */

import { describeError, Failure } from "../../../lib/errors.ts";
import { isWithin, lstat, realPath } from "../../../lib/files.ts";
import { deepestAbove } from "../../../lib/mountinfo.ts";
import { join } from "node:path";
import { bullets } from "../../../lib/text.ts";
import type { Bind } from "../../engine/container.ts";
import type { Engine } from "../../engine/engine.ts";
import { deliveredCommits, hasPromoted } from "../../workspace/snapshot/branches.ts";
import { InnerRepository } from "../../git/inner_repository.ts";
import { type LooseWork, looseWork, type Search } from "../../git/loose_work.ts";
import { promote } from "../../workspace/snapshot/promote.ts";
import { describeBacklog } from "../../workspace/snapshot/status.ts";
import { flush, flushAll, hasMirrors } from "../../workspace/sync/flush.ts";
import { carriedFolders } from "../../workspace/live_git/pairs.ts";
import { helperOf, imageOf } from "../../inside/volumes.ts";
import { CACHES, layerImage, repositoriesInLayer } from "../../inside/layer.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import { innerOf, reachWorkspace, snapshotOf } from "../../workspace/snapshot/promoting.ts";
import { stopContainers } from "./containers.ts";
import type { RootFiles } from "../../engine/helpers.ts";
import { beside } from "../../inside/runner.ts";

/** A container takes its layer and its filtered copies with it; a snapshot, the workspace too; a sandbox, all. */
export type Removal = "container" | "snapshot" | "sandbox";

interface Loss {
  what: string;
  remedy?: string;
}

const MAX_SHOWN = 20;

function inDoubt(what: string): (error: unknown) => Loss[] {
  return (error) => [{
    what: `${what} that cannot be listed (${describeError(error).split("\n")[0]})`,
  }];
}

async function unsyncedEdits(sandbox: Sandbox, removal: Removal): Promise<Loss[]> {
  const remedy = `Settle the edits with \`${sandbox.command("conflicts resolve")}\`.`;
  const { conflicts, git, unfinished = [] } = await flushAll(sandbox);
  return [
    ...conflicts.filter(({ onlyInside }) => onlyInside).map(({ path, reason }) => ({
      what: `its version of ${path} (${reason})`,
      remedy,
    })),
    ...git?.refused.map((what) => ({ what: `in its git, ${what}` })) ?? [],
    ...unfinished.filter(({ isInVolume }) => removal === "sandbox" || !isInVolume).map((it) => ({
      what: `in its git, ${it.what}`,
      remedy: `Finish or abort it in \`${sandbox.command("shell")}\`.`,
    })),
  ];
}

async function waitingCommits(sandbox: Sandbox, isRunning: boolean): Promise<Loss[]> {
  const status = await promote(snapshotOf(sandbox), innerOf(sandbox, isRunning));
  const what = describeBacklog(status);
  const losses = what ? [{ what, remedy: status.next ?? undefined }] : [];
  // With the project deleted, the sandbox has the last copy of what was promoted to it.
  const isUnsure = !await sandbox.hasProject() && hasPromoted(snapshotOf(sandbox));
  return isUnsure
    ? [...losses, { what: "commits that were promoted, if their project no longer exists" }]
    : losses;
}

/** Enough of the sandbox's mounts for git to find its way. */
async function mountsToRead(sandbox: Sandbox): Promise<Bind[]> {
  const { binds } = sandbox.record;
  const hasProject = await sandbox.hasProject();
  const own = imageOf(sandbox).binds;
  return binds.filter(({ source, target, isVolume }) =>
    isVolume ||
    !own.some((it) => it.target === target) && hasProject && lstat(source)?.isDirectory &&
      realPath(source) === source
  );
}

function searchesOf({ record }: Sandbox, removal: Removal, inLayer: string[]): Search[] {
  const { workspace, mirrors = [], kit, stage, homeVolume, binds } = record;
  const isWhole = removal === "sandbox";
  const own = [
    homeVolume,
    ...Object.values(record.temporaryVolumes ?? {}),
    ...Object.values(record.volumes ?? {}),
  ];
  const home = binds.filter(({ source }) => isWhole && own.includes(source));
  return [
    ...inLayer.map((folder): Search => ["repositories", folder]),
    ...home.map(({ target }): Search => ["repositories", target]),
    ...removal !== "container" && workspace.isFilled
      ? [["workspace", workspace.target] satisfies Search]
      : [],
    // A copy's files go back to the user, but no `.git` among them does.
    ...(stage === "planned" ? [] : mirrors).map(({ target }): Search => ["histories", target]),
    ...(isWhole && stage !== "planned" && kit?.volumes || [])
      .map(({ target }): Search => ["worktrees", target]),
  ];
}

async function workInGit(
  sandbox: Sandbox,
  searches: Search[],
  isRunning: boolean,
  needsLayer: boolean,
): Promise<Loss[]> {
  if (!searches.length) return [];
  const { engine, record: { containers, binds, account, homeSince = sandbox.record.createdAt } } =
    sandbox;
  const has = (kind: Search[0]) => searches.some(([it]) => it === kind);
  const known = has("workspace") ? await deliveredCommits(snapshotOf(sandbox)) : [];
  const ask = (inner: InnerRepository) => looseWork(inner, searches, known, homeSince);
  const { target } = sandbox.record.workspace;
  const innerBeside = (root: RootFiles, mounts: Bind[]) =>
    new InnerRepository(
      beside(sandbox, "gitReader", { root, mounts, user: account }),
      mounts.some((it) => it.target === target) ? target : "/",
    );
  const askBeside = async (): Promise<LooseWork[]> => {
    await using layer = needsLayer ? await layerImage(engine, containers.main) : undefined;
    const root = { ...imageOf(sandbox), ...layer && { image: layer.image } };
    return await ask(innerBeside(root, await mountsToRead(sandbox)));
  };
  // An image need have no `find`, and HOME is searched whatever the image.
  const askHelper = async (error: unknown): Promise<LooseWork[]> => {
    if (needsLayer || has("workspace")) throw error;

    const volumes = (await mountsToRead(sandbox)).filter(({ isVolume }) => isVolume);
    return await ask(innerBeside(await helperOf(sandbox), volumes));
  };
  const found = await (isRunning ? ask(innerOf(sandbox, true)).catch(askBeside) : askBeside())
    .catch(askHelper);
  const carried = await carriedFolders(sandbox);
  const isOnHost = (path: string) => {
    const mount = deepestAbove(path, binds, ({ target }) => target);
    return mount !== undefined && !mount.isVolume || carried.some((it) => isWithin(path, it));
  };
  const isCache = (path: string) => isWithin(path, account.home) && CACHES.test(`${path}/`);
  const branches = `\`${sandbox.command("sync --all")}\` brings branches over.`;
  const commit = `Get the work onto main, or remove it, in \`${sandbox.command("shell")}\`.`;
  const move = `Move it into the workspace, or remove it, in \`${sandbox.command("shell")}\`.`;
  const bundle =
    "A filtered copy gives you its files, but no `.git`. Put the commits in a file with " +
    `\`git bundle\` and remove that \`.git\`, in \`${sandbox.command("shell")}\`.`;
  const isCopied = (path: string) =>
    searches.some(([kind, folder]) => kind === "histories" && isWithin(path, folder));
  return found.filter(({ path }) =>
    !isOnHost(path) && !isOnHost(join(path, ".git")) && !isCache(path)
  ).map((
    { what, path, isBranch },
  ) => ({
    what,
    remedy: isBranch ? branches : isCopied(path) ? bundle : has("workspace") ? commit : move,
  }));
}

export function refusal(removal: Removal, losses: Loss[], ways: string): Failure {
  const all = [...new Set(losses.map(({ what }) => what))];
  const more = all.length > MAX_SHOWN ? [`and ${all.length - MAX_SHOWN} more`] : [];
  return new Failure(
    `removing the ${removal} would lose:\n${bullets([...all.slice(0, MAX_SHOWN), ...more])}`,
    [...new Set(losses.flatMap(({ remedy }) => remedy ?? [])), ways].join("\n"),
  );
}

export function waysOut(down: string, discard = "add --discard-pending"): string {
  return `\`${down} --save FILE\` keeps it all as an archive. To give it up, ${discard}.`;
}

export async function waysOutOf(sandbox: Sandbox, removal: Removal): Promise<string> {
  if (!await sandbox.hasProject()) return waysOut(`sandbox down ${sandbox.slot.id}`);
  const rebuild = `run \`${sandbox.command("up --rebuild --discard-pending")}\``;
  return waysOut(sandbox.command("down"), removal === "container" ? rebuild : undefined);
}

/** Stops nothing. Says whether the sandbox runs, and so may yet add to what was searched. */
export async function refuseLossNow(sandbox: Sandbox, removal: Removal): Promise<boolean> {
  const { engine, slot, record: { containers, workspace, stage, binds } } = sandbox;
  const [main] = await engine.containers([containers.main]);
  const isRunning = !!main?.isRunning && !main.isPaused;
  const losses = await unsyncedEdits(sandbox, removal).catch(inDoubt("edits"));
  if (removal !== "container" && workspace.isFilled) {
    losses.push(...await waitingCommits(sandbox, isRunning).catch(inDoubt("commits")));
  }
  let searches: Search[] = [];
  try {
    // One that is only planned has run nothing yet, or has been through this question.
    const ours = [...await carriedFolders(sandbox), ...binds.map(({ target }) => target)];
    const inLayer = main && stage !== "planned"
      ? await repositoriesInLayer(engine, main.id, ours)
      : [];
    searches = searchesOf(sandbox, removal, inLayer);
    losses.push(...await workInGit(sandbox, searches, isRunning, inLayer.length > 0));
  } catch (error) {
    losses.push(...inDoubt("work")(error));
  }
  if (!losses.length) {
    return !!main?.isRunning &&
      (searches.length > 0 || hasMirrors(sandbox) || (await carriedFolders(sandbox)).length > 0);
  }
  const back = `Where its project is now, \`sandbox adopt ${slot.id}\` takes the sandbox back.`;
  const told = await sandbox.hasProject()
    ? losses
    : losses.map(({ what }) => ({ what, remedy: back }));
  throw refusal(removal, told, await waysOutOf(sandbox, removal));
}

/** Brings over what can be, and throws if anything would still be lost. */
export async function refuseLoss(sandbox: Sandbox, removal: Removal): Promise<void> {
  // A refusal should leave the agent at work. But only once it is stopped is the answer final.
  if (!await refuseLossNow(sandbox, removal)) return;
  await stopContainers(sandbox);
  await refuseLossNow(sandbox, removal);
}

/** Whatever can still come over does, even if the rest is given up. */
export async function bringOver(sandbox: Sandbox): Promise<void> {
  if (sandbox.record.workspace.isFilled) {
    await promote(snapshotOf(sandbox), await reachWorkspace(sandbox));
  }
  await flush(sandbox).catch(() => {});
}

/** The same for containers without a record, where no repository can be judged. */
export async function refuseUnrecordedLoss(
  id: string,
  engine: Engine,
  containers: readonly string[],
): Promise<void> {
  const found = await Promise.all(
    containers.map((container) =>
      repositoriesInLayer(engine, container).then(
        (folders) =>
          folders.map((folder) => ({ what: `whatever is new in the repository ${folder}` })),
        inDoubt("work"),
      )
    ),
  );
  if (found.flat().length) throw refusal("sandbox", found.flat(), waysOut(`sandbox down ${id}`));
}
